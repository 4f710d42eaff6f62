"""The commands that work on reflections."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import fbpick
from fbpick.cli import printing
from fbpick.cli.options import (
    FIRST_ARRIVALS,
    INVERSION,
    READING,
    STACKING,
    STRETCH,
    own,
    with_options,
)
from fbpick.cli.survey import File, Folder, Records

app = typer.Typer()
_BIN = ("bin_size", float, "Of a midpoint bin, in metres. By default, half a receiver interval.")
_SHIFT = ("max_shift", float, "The largest residual static, in seconds (default 0.02).")
_ANALYSIS = [
    ("places", int, "How many places to analyse (default 5)."),
    ("min_velocity", float, "In m/s (default 300)."),
    ("max_velocity", float, "In m/s (default 6000)."),
]
_LOOP = [
    ("picks", Path, "First breaks of these records. By default they are picked."),
    ("stacking_velocities", Path, "A table of them. By default they come from semblance."),
    ("rounds", int, "The most times to invert again (default 6)."),
    ("average_over", float, "Smooth the residual statics over this many metres."),
    ("repick", bool, "Pick again what the reflections reject (default)."),
    ("model", Path, "Weights from fbpick train, in place of the shipped ones."),
]


@app.command()
@with_options(own(*_LOOP, _SHIFT), FIRST_ARRIVALS, INVERSION, READING)
def feedback(survey: Records, output: Folder, **options: Any) -> None:
    """Let the reflections correct the picks and the model. The method is gli unless given."""
    result = fbpick.feedback(survey, output, **options)
    loop = result.summary["feedback"]
    typer.echo(
        f"Stack:   {loop['stack_power_gain']:.2f} times the power after {loop['rounds']} round(s)"
    )
    printing.result(result, output)


@app.command()
@with_options(own(_BIN), READING)
def sort(records: Records, output: File, **options: Any) -> None:
    """Sort a SEG-Y file by midpoint."""
    fbpick.sort(records, output, **options)
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(own(*_ANALYSIS, _BIN, STRETCH), READING)
def velocities(records: Records, output: File, **options: Any) -> None:
    """Pick stacking velocities from semblance."""
    table = fbpick.velocities(records, output, **options)
    typer.echo(f"Wrote {len(table)} velocities to {output}; see {output.with_suffix('.png')}")


@app.command()
@with_options(own(STRETCH), READING)
def nmo(
    records: Records,
    velocities: Annotated[Path, typer.Argument(help=STACKING[2])],
    output: File,
    **options: Any,
) -> None:
    """Remove normal moveout from a SEG-Y file."""
    fbpick.nmo(records, velocities, output, **options)
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(own(STACKING, _BIN, STRETCH), READING)
def stack(records: Records, output: File, **options: Any) -> None:
    """Stack by midpoint. Without velocities, the moveout must have been removed."""
    fbpick.stack(records, output, **options)
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(own(STACKING, _SHIFT, _BIN, STRETCH), READING)
def residual_statics(records: Records, output: File, **options: Any) -> None:
    """Find the source and receiver statics that sharpen the stack."""
    table = fbpick.residual_statics(records, output, **options)
    printing.statics(table)
    typer.echo(
        f"They multiply the stack's power by {table.attrs['stack_power_gain']:.2f}. Wrote {output}"
    )
