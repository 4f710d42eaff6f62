"""The commands for shots that were fired together."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import fbpick
from fbpick.cli.options import FIRING, FREQUENCY, READING, own, with_options
from fbpick.cli.survey import File, Records

app = typer.Typer()
_PARTING = own(
    ("iterations", int, "Default 20. With 0, the records are only pseudo-deblended."),
    FREQUENCY,
    ("min_velocity", float, "Of the slowest wave, in m/s. By default, the strongest wave's."),
)
_DESIGN = own(
    ("firing_times", Path, f"{FIRING} By default one is drawn, and written beside the output."),
    ("fold", int, "How many shots a record holds (default 5)."),
    ("min_delay", float, "In seconds (default 0.05)."),
    ("max_delay", float, "In seconds (default 0.2)."),
    ("seed", int, "For the delays."),
)


@app.command()
@with_options(_PARTING, READING)
def deblend(
    survey: Records,
    firing_times: Annotated[Path, typer.Option(help=FIRING)],
    output: File = Path("deblended.sgy"),
    **options: Any,
) -> None:
    """Part blended records into a shot for each source."""
    fbpick.deblend(survey, output, firing_times=firing_times, **options)
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(_DESIGN, READING)
def blend(survey: Records, output: File = Path("blended.sgy"), **options: Any) -> None:
    """Add shots together as if they had been fired together."""
    fbpick.blend(survey, output, **options)
    table = "" if "firing_times" in options else f" and {output.with_suffix('.csv')}"
    typer.echo(f"Wrote {output}{table}")
