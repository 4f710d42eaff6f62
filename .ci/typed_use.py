"""What a user's mypy sees of the public names. Each ignored line must be an error."""

import torch

import fbpick
import tomography
import training

network = fbpick.nn.UNet.from_pretrained()
picks = fbpick.pick(fbpick.Survey("a", spacing=2.0), model=network, device="cpu")
fbpick.run("a", model=torch.nn.Identity(), smoothing=3, units="ft").model.plot()
tomography.nn.LayeredTraveltimes(velocities=[400, 1800], thicknesses=[3], x=[0, 2])
training.PanelDataset(["a"], transforms=[training.transforms.Clipping()])
fbpick.invert(picks, 3)  # type: ignore[arg-type]
fbpick.invert(picks).modle.plot()  # type: ignore[attr-defined]
fbpick.plot("out", dpi="high")  # type: ignore[arg-type]
fbpick.invret(picks)  # type: ignore[attr-defined]
tomography.travletimes()  # type: ignore[attr-defined]
training.PanelDatset()  # type: ignore[attr-defined]
