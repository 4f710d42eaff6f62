"""The commands that lead from reflections to a depth image."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import fbpick
from fbpick.cli import printing
from fbpick.cli.options import CLUSTER, FREQUENCY, READING, STACKING, STRETCH, own, with_options
from fbpick.cli.survey import File, Model, Records

app = typer.Typer()
_SLOPES = own(
    ("events", int, "The most to keep (default 10,000)."),
    ("aperture", float, "Half the width of a slant stack, in metres. By default, a wavelength."),
    ("min_velocity", float, "The least apparent velocity, in m/s. By default, the direct wave's."),
    ("semblance", float, "The least in both gathers (default 0.75)."),
    FREQUENCY,
    ("wavelet_delay", float, "From the shot to the wavelet's peak, in seconds (default 0)."),
)
_MIGRATION = own(
    ("tables", str, "eikonal (default), wavefront, shooting, paraxial or series."),
    ("cell", float, "Of the image, in metres. By default, an eighth of a wavelength."),
    ("depth", float, "Of the image below the ground, in metres. By default, the model's."),
    ("aperture", float, "How far from its midpoint a trace is spread. By default, the depth."),
    ("max_angle", float, "Of a ray from the vertical, in degrees (default 70)."),
    ("max_offset", float, "Leave out longer offsets, in metres."),
    ("offset_bins", int, "How many traces an image gather has (default 12)."),
    FREQUENCY,
    ("antialias", bool, "Filter where the operator is too steep for the receivers (default)."),
    ("gain", bool, "Balance the traces first (default)."),
)


_DATUMING = own(
    ("datum", float, "Its elevation, in metres. By default, the highest station's."),
    ("base", float, "The elevation down to which the model is replaced. By default, its rays'."),
    ("replacement_velocity", float, "In m/s. By default, the model's at the base."),
    ("side", str, "What to move: both (default), receivers or sources."),
    FREQUENCY,
)
_CORRELATION = own(
    ("max_shift", float, "The largest lag, in seconds (default 0.04)."),
    STRETCH,
)


@app.command()
@with_options(_CORRELATION, READING)
def residual_times(
    survey: Records,
    velocities: Annotated[Path, typer.Option(*STACKING[3:], help=STACKING[2])],
    window: Annotated[str, typer.Option(help="Zero-offset times round the event, in s: 2.1,2.5.")],
    output: File = Path("residual-times.csv"),
    **options: Any,
) -> None:
    """Time one deep reflection on every trace, for invert --method pef."""
    options |= {"velocities": velocities, "window": window}
    printing.picks(fbpick.residual_times(survey, output, **options))
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(_DATUMING, READING)
def datum(
    survey: Records, model: Model, output: File = Path("datumed.sgy"), **options: Any
) -> None:
    """Move the stations to a level datum by the wave equation, and replace the near surface."""
    printing.facts(fbpick.datum(survey, model, output, **options))
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(_SLOPES, READING)
def slopes(survey: Records, output: File = Path("slopes.csv"), **options: Any) -> None:
    """Pick the times and slopes of reflections, for invert --method stereo."""
    table = fbpick.slopes(survey, output, **options)
    dropped = "; ".join(f"{count} {why}" for why, count in table.attrs["dropped"].items())
    typer.echo(f"Events:  {len(table)} kept" + (f" (dropped: {dropped})" if dropped else ""))
    typer.echo(f"Wrote {output}; see {output.with_suffix('.png')}")


@app.command()
@with_options(_MIGRATION, READING, CLUSTER)
def migrate(
    survey: Records,
    model: Model,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder to write in, or a .sgy file.")
    ] = Path("migrated"),
    **options: Any,
) -> None:
    """Make a depth image and its offset gathers, by Kirchhoff prestack migration."""
    image = fbpick.migrate(survey, model, output, **options)
    typer.echo(f"Image:   {image.z[0]:.0f} to {image.z[-1]:.0f} m; flatness {image.flatness:.2f}")
    typer.echo(f"Wrote {output}")
