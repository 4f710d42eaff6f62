"""Train the shipped weights or a fold: python datasets/make_weights.py [NAME...].

Run it from the project's root. Everything goes under out/. Finished steps are not repeated, and an
interrupted one resumes. NAME is shipped, which is the default, or base, or a fold of surveys.toml.

The shipped weights start from those of the first release, which are read from git. Those have seen
every training survey, so a fold starts from a base of synthetic shots instead.
"""

import logging
import os
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import make_bank
from convert_geostack import convert

import fbpick
from fbpick.io.labels import read_labels
from fbpick.picking.inputs import SHEAR, ZERO_PHASE
from training.onsets import at_visible_onsets
from training.surveys import LabelledSurvey

HERE = Path(__file__).parent
SURVEYS = Path(os.environ.get("FBPICK_DATA", HERE / "../../shared/data")) / "surveys"
CARDS = tomllib.loads((HERE / "surveys.toml").read_text())
FIRST_RELEASE = "25b8010"


def labelled(name: str) -> LabelledSurvey:
    """A training survey. Labels of a P wave's onset are moved to the visible one."""
    path = convert(SURVEYS / name, Path("out") / name) if name == "geostack" else SURVEYS / name
    survey = fbpick.Survey(path)
    if CARDS[name].get("wave") == "s":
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


def weights(name: str) -> Path:
    """The weights of that name, trained first if they are not there."""
    folder = Path("out/weights") / name
    if (folder / "model.safetensors").exists():
        return folder / "model.safetensors"
    if name == "base":
        make_bank.main("out/bank")
        return fbpick.train([], folder, config=HERE / "recipes/base.toml")
    surveys = [
        labelled(survey)
        for survey, card in CARDS.items()
        if card["use"] == "train" and card.get("fold") != name
    ]
    start = first_weights() if name == "shipped" else weights("base")
    path = fbpick.train(surveys, folder, start=start, config=HERE / "recipes/shipped.toml")
    network = fbpick.nn.load_weights(path)
    network.model_card = replace(network.model_card, cues=(SHEAR, ZERO_PHASE), short_windows=True)
    fbpick.nn.save_weights(network, path)
    return path


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for wanted in sys.argv[1:] or ["shipped"]:
        print(weights(wanted))
