"""The commands. Each calls the function of its name, whose options are its flags."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fbpick.cli import printing


@dataclass(frozen=True)
class Command:
    """What the command line adds to a function.

    Attributes
    ----------
    summary : str
        Its line in the list of commands, which is shown without importing any of them.
    show : callable
        Prints the outcome, given what the function returned and what it was called with.
    output : str or None
        The default of ``--output``, which is otherwise required.
    """

    summary: str
    show: Callable[[Any, dict[str, Any]], None] = printing.written
    output: str | None = None


PANELS = {
    "From records to a model": {
        "run": Command(
            "Turn shot records into picks, a velocity model, statics and a report.", printing.result
        ),
        "review": Command("Look at the picks in a browser, correct them, and invert again."),
        "pick": Command(
            "Pick the first breaks of shot records, and check the picks.", printing.picks
        ),
        "invert": Command(
            "Invert picks for a velocity model, depths and statics.", printing.result
        ),
        "forward": Command(
            "Compute a model's traveltimes for the stations of a pick file.", printing.times
        ),
        "statics": Command(
            "Compute statics, which are added to a trace's times.", printing.statics
        ),
        "checkerboard": Command(
            "Test what size of feature the survey resolves.", printing.checkerboard
        ),
        "plot": Command(
            "Draw a section or a map, or export it for CAD or GIS.", output="model.png"
        ),
        "info": Command("Show what a file or survey holds, and what looks wrong.", printing.facts),
        "geometry": Command(
            "Write each trace's positions to a table to edit.", output="geometry.csv"
        ),
        "convert": Command(
            "Convert picks or a model to the format that the output's extension names."
        ),
        "example": Command("Write a made-up line on which to try fbpick.", printing.example),
    },
    "Training the picker": {
        "train": Command("Train the picker. An interrupted run resumes.", printing.weights),
        "evaluate": Command("Score a picker against picks that you trust.", printing.scores),
    },
    "Reflections": {
        "feedback": Command("Correct the picks and the model by the reflections.", printing.result),
        "sort": Command("Sort a SEG-Y file by midpoint."),
        "velocities": Command("Pick stacking velocities from semblance, and draw it beside them."),
        "nmo": Command("Remove normal moveout from a SEG-Y file."),
        "stack": Command(
            "Stack traces by midpoint. Give velocities, unless the moveout is removed."
        ),
        "residual-statics": Command("Find the statics that sharpen the stack.", printing.statics),
    },
    "Datuming and depth imaging": {
        "residual-times": Command(
            "Pick one deep reflection on every trace, for invert --method pef.",
            printing.picks,
            "residual-times.csv",
        ),
        "datum": Command(
            "Move the stations to a level datum by the wave equation.",
            printing.facts,
            "datumed.sgy",
        ),
        "slopes": Command(
            "Pick the slopes of reflections, for invert --method stereo.",
            printing.events,
            "slopes.csv",
        ),
        "migrate": Command(
            "Make a depth image by Kirchhoff prestack migration.", printing.image, "migrated"
        ),
    },
    "Blended shots": {
        "deblend": Command("Separate blended records into shots.", output="deblended.sgy"),
        "blend": Command("Sum shots into blended records, to test a design.", output="blended.sgy"),
    },
}
COMMANDS = {name: command for panel in PANELS.values() for name, command in panel.items()}
