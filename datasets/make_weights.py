"""Train the shipped weights and their folds: python datasets/make_weights.py [NAME...].

Run it from the project's root. Everything goes under out/, and finished steps are not repeated.
NAME is base, shipped, or the name of a fold in surveys.toml; with none, all are trained.
"""

import logging
import os
import sys
import tomllib
from pathlib import Path

import make_bank
from convert_geostack import convert

import fbpick

HERE = Path(__file__).parent
SURVEYS = Path(os.environ.get("FBPICK_DATA", HERE / "../../shared/data")) / "surveys"
CARDS = tomllib.loads((HERE / "surveys.toml").read_text())
FOLDS = list(dict.fromkeys(card["fold"] for card in CARDS.values() if "fold" in card))


def weights(name: str) -> Path:
    """The weights of that name, trained first if they are not there."""
    folder = Path("out/weights") / name
    if (folder / "model.safetensors").exists():
        return folder / "model.safetensors"
    make_bank.main("out/bank")
    if name == "base":
        return fbpick.train([], folder, config=HERE / "recipes/base.toml")
    surveys = [
        convert(SURVEYS / survey, Path("out") / survey)
        if survey == "geostack"
        else SURVEYS / survey
        for survey, card in CARDS.items()
        if card["use"] == "train" and card.get("fold") != name
    ]
    recipe = HERE / "recipes" / ("shipped.toml" if name == "shipped" else "fold.toml")
    return fbpick.train(surveys, folder, start=weights("base"), config=recipe)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for wanted in sys.argv[1:] or [*FOLDS, "shipped"]:
        print(weights(wanted))
