"""The commands that lead from records to a model and its statics."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import fbpick
from fbpick.cli import printing
from fbpick.cli.options import (
    ANY_METHOD,
    CLUSTER,
    FIRING,
    FIRST_ARRIVALS,
    INVERSION,
    JOINT,
    PHASES,
    PICKING,
    READING,
    SERIES,
    with_options,
)

app = typer.Typer()
Records = Annotated[
    Path, typer.Argument(metavar="SURVEY", help="A record file, or a folder of them.")
]
Results = Annotated[Path, typer.Argument(help="A folder that invert or run wrote.")]
PickFile = Annotated[Path, typer.Argument(help="A pick file.")]
Folder = Annotated[Path, typer.Option("--output", "-o", help="The folder to write in.")]
File = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]
Picker = Annotated[str, typer.Option("--picker", "--method", help="unet, aic or s2n.")]
Model = Annotated[Path, typer.Argument(help="A model.nc, a folder with one, or RAYINVR's v.in.")]
TimeUnit = Annotated[str | None, typer.Option(help="Of the times in the file: s, ms, us or ns.")]


@app.command()
@with_options(PICKING, FIRST_ARRIVALS, INVERSION, READING, CLUSTER)
def run(
    survey: Records,
    output: Folder,
    picker: Annotated[str, typer.Option(help="unet, aic or s2n.")] = "unet",
    repick: Annotated[bool, typer.Option(help="Pick again near the first model's times.")] = True,
    firing_times: Annotated[
        Path | None, typer.Option(help=f"For blended records. {FIRING}")
    ] = None,
    **options: Any,
) -> None:
    """Turn records into picks, a model, statics and a report."""
    options |= {"picker": picker, "repick": repick, "firing_times": firing_times}
    printing.result(fbpick.run(survey, output, **options), output)


@app.command()
@with_options(READING)
def review(
    folder: Annotated[Path, typer.Argument(help="A folder that run wrote, or one with picks.csv.")],
    records: Annotated[
        Path | None, typer.Option(help="The survey, if it has moved or run did not name it.")
    ] = None,
    port: Annotated[int, typer.Option(help="By default, any that is free.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page.")] = True,
    **options: Any,
) -> None:
    """Look at the picks in a browser, mend them, and invert again."""
    fbpick.review(folder, records=records, port=port, browser=browser, **options)


@app.command()
@with_options(PICKING, READING, CLUSTER)
def pick(survey: Records, output: File, method: Picker = "unet", **options: Any) -> None:
    """Pick the first breaks."""
    printing.picks(fbpick.pick(survey, output, method=method, **options))
    typer.echo(f"Wrote {output}")


@app.command()
@with_options(ANY_METHOD, INVERSION, PHASES, JOINT, SERIES, CLUSTER)
def invert(
    picks: PickFile,
    output: Folder,
    time_zero: Annotated[
        float, typer.Option(help="The shot's time on the picks' clock, in s.")
    ] = 0,
    time_unit: TimeUnit = None,
    **options: Any,
) -> None:
    """Invert picks for a velocity model."""
    result = fbpick.invert(picks, output, time_zero=time_zero, time_unit=time_unit, **options)
    printing.result(result, output)


@app.command()
@with_options(PHASES)
def forward(
    model: Model,
    picks: PickFile,
    output: File,
    **options: Any,
) -> None:
    """Compute a model's times for the pairs in a pick file."""
    times = fbpick.forward(model, picks, output, **options)["predicted_s"]
    lacking = f"; {times.isna().sum()} rows have none" if times.isna().any() else ""
    typer.echo(f"Wrote {times.notna().sum()} times to {output}{lacking}")


@app.command()
@with_options(READING)
def statics(
    folder: Results,
    datum: Annotated[float | None, typer.Option(help="A flat datum's elevation, in m.")] = None,
    floating: Annotated[
        float | None, typer.Option(help="Use the ground, smoothed over this many metres.")
    ] = None,
    replacement_velocity: Annotated[float | None, typer.Option(help="In m/s.")] = None,
    base_velocity: Annotated[
        float | None, typer.Option(help="The weathering ends at this velocity, in m/s.")
    ] = None,
    records: Annotated[Path | None, typer.Option(help="A SEG-Y file to copy with statics.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="That copy.")] = None,
    apply: Annotated[bool, typer.Option("--apply", help="Shift the copy's traces too.")] = False,
    **options: Any,
) -> None:
    """Compute weathering and elevation statics. They are added to a trace's times."""
    table = fbpick.statics(
        folder,
        datum=datum,
        floating=floating,
        replacement_velocity=replacement_velocity,
        base_velocity=base_velocity,
        records=records,
        output=output,
        apply=apply,
        **options,
    )
    printing.statics(table)
    typer.echo(f"Wrote {folder / 'statics.csv'}" + (f" and {output}" if output else ""))


@app.command()
def checkerboard(
    folder: Results,
    width: Annotated[float | None, typer.Option(help="Of a square, in metres.")] = None,
    height: Annotated[float | None, typer.Option(help="Of a square, in metres.")] = None,
    amplitude: Annotated[float, typer.Option(help="The relative change of velocity.")] = 0.2,
) -> None:
    """Test which features the survey could resolve."""
    found = fbpick.checkerboard(folder, width=width, height=height, amplitude=amplitude)
    typer.echo(
        f"Squares of {found['width_m']:g} by {found['height_m']:g} m come back down to about "
        f"{found['resolved_depth_m']:.1f} m. See {folder / 'checkerboard.png'}"
    )


@app.command()
@with_options(READING)
def info(
    path: Annotated[Path, typer.Argument(help="Records, picks or a model.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    **options: Any,
) -> None:
    """Show what a file or survey holds, and warn of what looks wrong."""
    found = fbpick.info(path, **options)
    typer.echo(json.dumps(found)) if as_json else printing.facts(found)


@app.command()
def convert(
    source: Annotated[Path, typer.Argument(help="Picks, a model, or SEG-Y with picks.")],
    output: Annotated[Path, typer.Argument(help="Its extension names the format.")],
    time_unit: TimeUnit = None,
    byte: Annotated[str | None, typer.Option(help="The SEG-Y header field for picks.")] = None,
    records: Annotated[Path | None, typer.Option(help="The SEG-Y file to copy with picks.")] = None,
) -> None:
    """Convert picks or a model to another format."""
    fbpick.convert(source, output, time_unit=time_unit, byte=byte, records=records)
    typer.echo(f"Wrote {output}")
