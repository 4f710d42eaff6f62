"""Train the shipped weights: python datasets/make_weights.py.

Run it from the project's root. Everything goes under out/, and an interrupted run resumes. The
weights start from those of the first release, which are read from git.
"""

import logging
import subprocess
from dataclasses import replace
from pathlib import Path

import fbpick
from fbpick.io.labels import read_labels
from fbpick.picking.inputs import SHEAR, ZERO_PHASE
from training import datasets
from training.onsets import at_visible_onsets
from training.surveys import LabelledSurvey

HERE = Path(__file__).parent
FIRST_RELEASE = "25b8010"


def labelled(name: str) -> LabelledSurvey:
    """A training survey. Labels of a P wave's onset are moved to the visible one."""
    dataset = datasets.load(name)
    survey = dataset.survey
    if dataset.card.wave == "s":
        return LabelledSurvey.whole(survey, read_labels(survey), (SHEAR,))
    return LabelledSurvey.whole(survey, at_visible_onsets(survey, read_labels(survey)))


def first_weights() -> Path:
    """The weights of the first release."""
    path, stored = Path("out/weights/first.safetensors"), "fbpick/picking/unet.safetensors"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        subprocess.check_output(["git", "show", f"{FIRST_RELEASE}:{stored}"], cwd=HERE)
    )
    return path


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    surveys = [labelled(name) for name in datasets.names() if datasets.card(name).use == "train"]
    recipe = HERE / "recipes/shipped.toml"
    path = fbpick.train(surveys, "out/weights/shipped", start=first_weights(), config=recipe)
    network = fbpick.nn.load_weights(path)
    network.model_card = replace(network.model_card, cues=(SHEAR, ZERO_PHASE))
    fbpick.nn.save_weights(network, path)
    print(path)
