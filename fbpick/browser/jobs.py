"""The page's long work, one job at a time in a thread: inverting or picking again."""

import logging
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, cast

import numpy as np
import pandas as pd

from fbpick.browser.project import Project
from fbpick.config.config import Config
from fbpick.core.errors import InputError
from fbpick.core.table import MANUAL, is_manual
from fbpick.io.writing import changing, outside_change
from fbpick.picking.card import cues_for
from fbpick.picking.examples import MIN_EXAMPLES
from fbpick.pipeline.configuring import SECTIONS
from fbpick.pipeline.stages import process
from fbpick.runtime.progress import LISTENER
from fbpick.shadowing import require_own_package

log = logging.getLogger(__name__)
_MIN_LABELS = 12


class Jobs:
    """Runs a job, and keeps what the page should say of it."""

    def __init__(self, project: Project) -> None:
        self.project, self.lock = project, threading.Lock()
        self.status: dict[str, Any] = {"running": False, "text": "", "share": None, "failed": False}

    def start(self, work: Callable[[Project], str]) -> None:
        """Begin a job, unless one is running."""
        with self.lock:
            if self.status["running"]:
                raise InputError("another job is still running")
            self.status = {"running": True, "text": "Starting", "share": None, "failed": False}
        threading.Thread(target=self._run, args=(work,), daemon=True).start()

    def _run(self, work: Callable[[Project], str]) -> None:
        LISTENER.set(self._report_progress)
        try:
            text, failed = work(self.project), False
        except Exception as error:
            # The page must hear of every failure, or it would wait for ever.
            log.error("%s", error, exc_info=not isinstance(error, InputError | OSError))
            text, failed = str(error), True
        self.status = {"running": False, "text": text, "share": None, "failed": failed}

    def _report_progress(self, title: str, done: int, total: int | None, state: str) -> None:
        count = f"{done} of {total}" if total else f"step {done}"
        self.status = self.status | {
            "text": f"{title}: {count} {state}",
            "share": total and done / total,
        }


def invert_again(project: Project) -> str:
    """Invert the picks as they stand, with the configuration of the folder's result."""
    previous = project.result.summary()
    config = Config.of(SECTIONS["invert"], {"picks": project.edits.path}, project.settings())
    summary = process("invert", config, project.folder, project.survey).summary
    project.read_result()
    previous_rms = f", from {previous['rms_ms']:.3g} ms" if previous else ""
    return f"The misfit is now {summary['rms_ms']:.3g} ms RMS{previous_rms}"


def fine_tune(project: Project, steps: int | None = None) -> str:
    """Teach the picker the manual picks, and pick again every shot that has no edit."""
    require_own_package("training")
    from fbpick.nn import load_weights, save_weights
    from training.config import FINE_TUNING
    from training.fitting import Training
    from training.surveys import LabelledSurvey

    table, survey = project.edits.table, project.survey
    manual, labels = (table["status"] == MANUAL).to_numpy(), np.full(len(survey.headers), np.nan)
    if manual.sum() < _MIN_LABELS:
        raise InputError(
            f"fine-tuning needs {_MIN_LABELS} manual picks, and there are {manual.sum()}. Correct "
            "or accept two or three shots first"
        )
    labels[project.trace[manual]] = table["time_s"][manual]
    weights = project.folder / "picker.safetensors"
    # These labels were placed on the traces themselves, so their clock cannot be wrong.
    steps, pick = steps or FINE_TUNING.steps, project.config.pick.for_records(survey.reading)
    settings = replace(FINE_TUNING, steps=steps, validation_share=0.0, trust_labels=True)
    with changing("tune") as change:
        work, start = change.claim(weights).work, pick.model or "shipped"
        with outside_change():
            labelled = [LabelledSurvey.whole(survey, labels, cues_for(pick.wave, pick.source))]
            tuned = Training(settings, cast(Path, start)).run(labelled, [], Path(mkdtemp(dir=work)))
        save_weights(load_weights(tuned), weights)
    # The weights have learned where on the waveform the manual picks lie.
    picks = _pick_again(project, picker="unet", model=weights, mark=None, examples=None)
    table = project.edits.table
    edited = table["shot"].isin(table["shot"][is_manual(table)]).to_numpy()
    count = project.edits.take_from(picks, ~edited)
    return f"Picked {count} shots again. To run with this picker, give --model {weights}"


def follow_examples(project: Project) -> str:
    """Pick every other trace again, in the convention of the manual picks."""
    table = project.edits.table
    examples = table[table["status"] == MANUAL]
    if len(examples) < MIN_EXAMPLES:
        raise InputError("pick about a dozen traces by hand first, at several offsets")
    project.edits.take_from(
        _pick_again(project, examples=examples), ~is_manual(project.edits.table)
    )
    return f"All picks now follow your {len(examples)} examples"


def _pick_again(project: Project, **changes: Any) -> pd.DataFrame:
    """Pick the survey as its result was picked, apart from some changes, and with its edits."""
    saved = {
        name: values for name, values in project.settings().items() if name in SECTIONS["pick"]
    }
    changes |= {"picks": None, "edits": project.edits.path, "partition_size": 0}
    return process("pick", Config.of(SECTIONS["pick"], changes, saved)).picks
