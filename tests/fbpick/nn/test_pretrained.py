"""Finding, exporting and inspecting weights."""

import json
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import made_up
import numpy as np
import onnxruntime
import pytest
import torch

import fbpick
from fbpick.nn import AttentionUNet, ModelCard, TraceUNet, UNet, from_pretrained, list_pretrained
from fbpick.nn.inference import weights_digest
from fbpick.picking.card import card_from, has_used

CARD = ModelCard(sigma_scale=3.0, trained_on=("a",), lag=0.25, fingerprints={"a": ("0f",)})
STORED = Path(__file__).parents[2] / "stored/release-2"


def small(kind):
    network = kind((4,) * 5).eval()
    network.model_card = CARD
    return network


@pytest.mark.parametrize("kind", [UNet, TraceUNet, AttentionUNet])
def test_each_architecture_comes_back_from_a_folder_with_its_card(kind, tmp_path):
    fbpick.nn.save_weights(network := small(kind), tmp_path / "run/model.safetensors")
    assert list_pretrained(tmp_path) == [str(tmp_path / "run/model.safetensors")]
    loaded = from_pretrained(tmp_path / "run")
    assert (weights_digest(loaded), loaded.model_card) == (weights_digest(network), CARD)


def test_weights_of_versions_1_and_2_open_and_know_their_surveys_by_name():
    own = torch.nn.Sequential(torch.nn.Conv2d(8, 1, 3, padding=1), torch.nn.Flatten(1, 2))
    before = own[0].weight.clone()
    for name, network in (("small-unet", None), ("own-network", own)):
        card = from_pretrained(STORED / f"{name}.safetensors", network).model_card
        assert card == ModelCard(24.0, sigma_scale=2.0, trained_on=("line-7",), cues=("shear",))
        assert has_used(card, "line-7", ["0f"]) and not has_used(CARD, "a", ["1e"])
    assert not torch.equal(own[0].weight, before)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A local stand-in for the Hub, with one repository. Gives the paths that were asked for."""
    from huggingface_hub import constants, hf_api

    fbpick.nn.save_weights(small(TraceUNet), tmp_path / "w")
    asked, commit = [], "a" * 40
    listed = [
        {"type": "file", "path": n, "size": 1, "oid": commit}
        for n in ("model.safetensors", "README.md")
    ]

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            body = (
                json.dumps(listed).encode()
                if "/api/" in self.path
                else (tmp_path / "w").read_bytes()
            )
            self.send_response(200 if "/lab/picker/" in self.path else 404)
            for header in (
                ("X-Repo-Commit", commit),
                ("ETag", '"1"'),
                ("Content-Length", len(body)),
            ):
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body * (self.command == "GET"))

        do_HEAD = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        template = url + "/{repo_id}/resolve/{revision}/{filename}"
        for name, value in (
            ("ENDPOINT", url),
            ("HUGGINGFACE_CO_URL_TEMPLATE", template),
            ("HF_HUB_CACHE", tmp_path / "cache"),
            ("HF_HUB_OFFLINE", False),
            ("HF_HUB_DISABLE_TELEMETRY", True),
        ):
            monkeypatch.setattr(constants, name, value)
        monkeypatch.setattr(hf_api.api, "endpoint", url)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        yield asked
        server.shutdown()


def test_a_hugging_face_id_is_listed_and_fetched(hub):
    assert list_pretrained("lab/picker") == ["lab/picker/model.safetensors"]
    assert from_pretrained("lab/picker", revision="v1").model_card == CARD
    assert "/lab/picker/resolve/v1/model.safetensors" in hub
    with pytest.raises(fbpick.InputError, match="lab/other: no such file or folder, and the Hugg"):
        from_pretrained("lab/other")


@pytest.mark.parametrize("source", ["tuned/model.safetensors", "here/tuned", Path("a/b"), "shiped"])
def test_a_mistyped_path_is_not_sent_to_the_hub(hub, source):
    Path("here").mkdir()
    with pytest.raises(fbpick.InputError, match="no such file"):
        from_pretrained(source)
    assert not hub


@pytest.mark.slow
def test_onnx_gives_the_same_logits_at_other_sizes_and_has_the_card(tmp_path):
    network = from_pretrained()
    fbpick.nn.export_onnx(network, tmp_path / "a.onnx")
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    for shape in ((1, 8, 5, 64), (3, 8, 48, 320)):
        inputs = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        found = session.run(["logits", "signal"], {"inputs": inputs.numpy()})
        for theirs, ours in zip(found, network(inputs, with_signal=True), strict=True):
            np.testing.assert_allclose(theirs, ours.detach(), atol=1e-4)
    card = card_from(json.loads(session.get_modelmeta().custom_metadata_map["fbpick"]))
    assert card == network.model_card and b".py" not in (tmp_path / "a.onnx").read_bytes()


@pytest.mark.parametrize(("lag", "options"), [(0, {}), (0.3, {}), (0, {"wave": "s"})])
def test_the_medians_of_the_probabilities_and_the_picker_are_the_picks(lag, options):
    table = made_up.in_layers(made_up.line(24), [500, 2200], [6.0])
    gather = made_up.gathers(table, first_sample=-0.08)[1].take(
        np.random.default_rng(0).permutation(23)
    )
    gather.traces[4], network = 0, from_pretrained()
    network.model_card = replace(network.model_card, lag=lag)
    picks = fbpick.pick(gather, model=network, reject="none", **options)["time_s"].to_numpy()
    found = fbpick.probabilities(gather, network, **options)
    np.testing.assert_allclose(found.sum(axis=1), np.isfinite(picks), atol=1e-4)
    medians = [np.interp(0.5, row, gather.times + gather.dt / 2) for row in found.cumsum(axis=1)]
    np.testing.assert_allclose(np.delete(medians, 4), np.delete(picks, 4), atol=gather.dt / 4)
    np.testing.assert_allclose(
        fbpick.nn.Picker(network, **options)(gather).detach(), picks, atol=1e-6
    )
    onsets = fbpick.pick(gather, mark="onset", model=network)["time_s"]
    assert (np.nanmedian(picks - onsets) > 2e-3) == (lag > 0)
