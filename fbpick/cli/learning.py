"""The commands that train and score the picker."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import fbpick
from fbpick.cli import printing
from fbpick.cli.options import LABELS, with_options
from fbpick.cli.survey import Folder, Picker

app = typer.Typer()


@app.command()
@with_options(LABELS)
def train(
    output: Folder,
    surveys: Annotated[
        list[Path] | None,
        typer.Argument(help="Labelled surveys. With none, synthetic shots alone."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", help="Weights to fine-tune, or 'shipped'.")
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file of settings.")] = None,
    steps: Annotated[int | None, typer.Option(help="Optimiser steps.")] = None,
    seed: Annotated[int | None, typer.Option(help="Makes a run repeatable.")] = None,
    devices: Annotated[int | None, typer.Option(help="How many GPUs or CPU processes.")] = None,
    **options: Any,
) -> None:
    """Train the picker. An interrupted run resumes when it is started again."""
    options |= {"start": start, "config": config, "steps": steps, "seed": seed, "devices": devices}
    typer.echo(f"Wrote {fbpick.train(surveys or [], output, **options)}")


@app.command()
@with_options(LABELS)
def evaluate(
    surveys: Annotated[list[Path], typer.Argument(help="Labelled surveys.")],
    model: Annotated[Path | None, typer.Option(help="Weights from fbpick train.")] = None,
    method: Picker = "unet",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    **options: Any,
) -> None:
    """Score a picker against labels."""
    results = fbpick.evaluate(surveys, model=model, method=method, **options)
    typer.echo(json.dumps(results).replace(": NaN", ": null")) if as_json else printing.scores(
        results
    )
