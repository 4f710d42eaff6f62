"""The ``fbpick`` program."""

from __future__ import annotations

import atexit
import gc
import logging
import sys
from typing import Annotated

import typer

from fbpick.cli import blending, imaging, learning, reflections, survey
from fbpick.errors import InputError
from fbpick.version import __version__

app = typer.Typer(
    help="From raw shot records to first breaks, a velocity model and statics.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_PANELS = {
    "From records to a model": survey.app,
    "Training the picker": learning.app,
    "Reflections": reflections.app,
    "Datuming and depth imaging": imaging.app,
    "Blended shots": blending.app,
}
for _panel, _commands in _PANELS.items():
    for _command in _commands.registered_commands:
        _command.rich_help_panel = _panel
        app.registered_commands.append(_command)


class _Messages(logging.Handler):
    """Writes to whatever ``sys.stderr`` is now, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fbpick {__version__}")
        raise typer.Exit


@app.callback()
def _set_up(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Log warnings only.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    for package in ("fbpick", "training"):
        logger = logging.getLogger(package)
        logger.handlers = [_Messages()]
        logger.setLevel(logging.WARNING if quiet else logging.INFO)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits 2 with a message, and no traceback."""
    if arguments is None:
        # Importing the libraries makes a million lasting objects, which are not worth scanning.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    try:
        app(arguments, prog_name="fbpick")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
