"""`fbpick experiment`: training and scoring every network, fold and seed of a file."""

from __future__ import annotations

import json
import logging
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from fbpick.core.types import PathLike
from fbpick.io.files import require_file, write_figure, write_text
from fbpick.io.text import read_table, write_table
from fbpick.io.writing import changing, claim, digest_of_file, is_as_written, outside_change
from fbpick.workflows.shared import command
from training.building import importing_beside
from training.evaluate import errors_of
from training.experiments.summary import draw_summary, summarise, summary_text
from training.metrics import scores
from training.sources import SurveySource
from training.surveys import LabelledSurvey

if TYPE_CHECKING:
    from training.fitting import Training

log = logging.getLogger(__name__)
_FILES = "results.csv", "summary.csv", "summary.md", "summary.png", "experiment.toml"
_NUMBERS = (
    "shot channel offset_m label_s time_s error_s sigma_s scatter_s dt_s first_sample_s length_s"
)


@command()
def experiment(
    file: PathLike, output: PathLike, *, device: str | None = None, devices: int | None = None
) -> pd.DataFrame:
    """Train and score every network, fold and seed that a file names.

    The whole file is checked first. An interrupted experiment resumes, and one to which networks,
    folds or seeds are added trains only those. The classes that the file names are imported, so run
    only a file that you trust.

    Parameters
    ----------
    file : path
        The experiment, as TOML.
    output : path
        The folder to write the results in, with a folder for each run.
    device : str, optional
        The device to train on: ``cpu``, ``cuda``, ``mps``, or a numbered one such as ``cuda:1``. By
        default, it is that of the file, or else a GPU if there is one.
    devices : int, optional
        How many GPUs, or CPU processes, train together, from that one on.

    Returns
    -------
    pandas.DataFrame
        What ``results.csv`` holds: the scores of each network, fold, seed and test survey.

    Examples
    --------
    >>> fbpick.experiment("experiment.toml", "compared").columns[:5].tolist()
    ['network', 'fold', 'seed', 'survey', 'labels']
    """
    # These import torch, which the command's help should not wait for.
    from training.experiments.checks import check_fold
    from training.experiments.plan import read_plan
    from training.fitting import Training
    from training.label_check import with_convention

    file, folder = require_file(file), Path(output)
    names = [name for name in _FILES if (folder / name).resolve() != file.resolve()]
    claim(*(folder / name for name in names))
    flags = {"accelerator": device, "devices": devices}
    text, errors = file.read_bytes(), {}
    plan = read_plan(file, {name: value for name, value in flags.items() if value is not None})
    opened, measured = cache(LabelledSurvey.open), cache(with_convention)
    with importing_beside(file):
        checked: dict[Any, Training] = {}
        for name, (config, start) in plan.networks.items():
            where, earlier = f"{file}, network {name}", checked.get(start)
            checked[name] = training = Training(config, None if earlier else start, where)
            training.network = (earlier or training).network
            for fold, sources in plan.folds.items():
                check_fold(training, sources, opened, measured, f"{where}, fold {fold}")
        runs = list(product(plan.seeds, plan.folds, plan.networks))
        for number, (seed, fold, name) in enumerate(runs, 1):
            log.info(f"Run {number} of {len(runs)}: network {name}, fold {fold}, seed {seed}")
            (config, start), sources = plan.networks[name], plan.folds[fold]
            if config.synthetic_share == 1:
                sources = sources | {"train": [], "unlabelled": []}
            if start in list(plan.networks)[: list(plan.networks).index(name)]:
                start = folder / str(start) / fold / f"seed-{seed}"
            train, validate = ([*map(opened, sources[role])] for role in ("train", "validate"))
            learned = [source.name for source in sources["train"] + sources["unlabelled"]]
            weights = {k: v for k, v in config.survey_weights.items() if k in learned}
            training = Training(replace(config, seed=seed, survey_weights=weights), start)
            place = folder / name / fold / f"seed-{seed}"
            # Each run is a change of its own, which a later failure does not undo.
            with outside_change(), changing("train"):
                training.run(train, validate, place, measured, sources["unlabelled"])
            for source in sources["test"]:
                key = name, fold, seed, source.name
                errors[key] = _errors(training, source, opened(source), plan.raw, place)
    errors = {key: errors[key] for name in plan.networks for key in errors if key[0] == name}
    keys = "network", "fold", "seed", "survey"
    results = pd.DataFrame(dict(zip(keys, k, strict=True)) | scores(e) for k, e in errors.items())
    summary = summarise(errors)
    write_table(results, folder / "results.csv")
    write_table(summary, folder / "summary.csv")
    write_text(folder / "summary.md", summary_text(summary, len(plan.seeds)))
    write_figure(draw_summary(summary, errors), folder / "summary.png")
    if "experiment.toml" in names:
        write_text(folder / "experiment.toml", text.decode("utf-8", "replace"))
    return results


def _errors(
    training: Training, source: SurveySource, survey: LabelledSurvey, raw: bool, folder: Path
) -> pd.DataFrame:
    """A run's errors on a test survey. They are kept, with a note of what they were made from."""
    table, note = (folder / f"errors-{source.name}.{suffix}" for suffix in ("csv", "json"))
    made_from = {"weights": digest_of_file(folder / "model.safetensors"), "survey": survey.digest}
    text = json.dumps(made_from | {"raw": raw})
    with outside_change():
        if not (
            is_as_written(table) and note.is_file() and note.read_text(encoding="utf-8") == text
        ):
            with changing("experiment"):
                write_table(errors_of(source, raw, {"model": training.network}), table)
                write_text(note, text)
        return read_table(table, ["label_s"], _NUMBERS.split())
