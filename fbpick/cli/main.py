"""The ``fbpick`` program."""

from __future__ import annotations

import atexit
import gc
import io
import logging
import os
import re
import sys
import threading
from collections.abc import Collection
from importlib.util import LazyLoader, find_spec, module_from_spec
from typing import Annotated

import typer

import fbpick
from fbpick.cli.commands import FLAGS, PANELS
from fbpick.cli.flags import with_flags
from fbpick.core.errors import InputError
from fbpick.io.files import reporting_locked_files
from fbpick.report import REPORT_MODULE
from fbpick.runtime.first_run import compile_ahead
from fbpick.runtime.forking import in_background, start_helper
from fbpick.runtime.tables import tables_left_on_disk
from fbpick.version import __version__


class _StderrHandler(logging.Handler):
    """Writes to whatever ``sys.stderr`` is now, since a progress bar redirects it."""

    def emit(self, record: logging.LogRecord) -> None:
        if getattr(record, "in_summary", False):
            return
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fbpick {__version__}")
        raise typer.Exit


def _set_up(
    quiet: Annotated[bool, typer.Option("--quiet", "-q", help="Log warnings only.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    for package in ("fbpick", "tomography", "training"):
        logger = logging.getLogger(package)
        logger.handlers = [_StderrHandler()]
        logger.setLevel(logging.WARNING if quiet else logging.INFO)


def build_app(only: Collection[str] | None = None) -> typer.Typer:
    """Return the program. Commands that are not among ``only`` are listed, but have no flags.

    A command's flags come from its function, and importing all of those would slow every start.
    """
    app = typer.Typer(
        help="From raw shot records to first breaks, a velocity model and statics.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_set_up)
    for panel, commands in PANELS.items():
        for command in commands:
            name = command.__name__.replace("_", "-")
            register = app.command(name, help=command.__doc__, rich_help_panel=panel)
            if only is None or name in only:
                function = getattr(fbpick, command.__name__)
                register(with_flags(command, function, FLAGS.get(command, {})))
            else:
                register(lambda: None)
    return app


def _with_plot_name(words: list[str]) -> list[str]:
    """Let ``info --plot`` stand alone, since typer has no options whose value is optional."""
    if "info" not in words[:2] or "--plot" not in words:
        return words
    after = words.index("--plot") + 1
    named = after < len(words) and re.search(
        r"\.(png|pdf|svg|jpe?g|tiff?|eps)$", words[after].lower()
    )
    return words if named else [*words[:after], "layout.png", *words[after:]]


def _defer_numpy_tools() -> None:
    """SciPy touches every name in NumPy, and so imports two large tools that nothing here uses."""
    import numpy

    for name in ("f2py", "testing"):
        spec = find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None and spec.name not in sys.modules:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = module = module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def _start_program(command: list[str], words: list[str]) -> typer.Typer:
    """Build the program in a process that is ours alone, and put its spare cores to work."""
    # Importing the libraries makes a million long-lived objects, which the garbage collector need
    # not scan.
    gc.disable()
    gc.set_threshold(200_000)
    inverts = command in (["invert"], ["run"]) and "--help" not in words
    if inverts:
        in_background(compile_ahead)
        _defer_numpy_tools()
    app = build_app(command)
    gc.freeze()
    if inverts:
        start_helper(REPORT_MODULE)
    gc.enable()
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits 2 with a message, and no traceback."""
    for stream in (sys.stdout, sys.stderr):
        # A file's name may hold letters that the terminal's encoding lacks.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = _with_plot_name(sys.argv[1:] if arguments is None else arguments)
    command = [word for word in words if not word.startswith("-")][:1]
    try:
        app = build_app(command) if arguments is not None else _start_program(command, words)
        # Given None, typer expands wildcards on Windows, where the shell does not.
        with tables_left_on_disk(), reporting_locked_files():
            app(None if words == sys.argv[1:] else words, prog_name="fbpick")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def program() -> None:
    """Run the command line's command, and end without taking the interpreter apart.

    Freeing every module of the libraries would add a twentieth to a small line's time.
    """
    try:
        main()
    except SystemExit as stop:
        if stop.code or threading.active_count() > 1 or sys.gettrace() or sys.getprofile():
            raise
    atexit._run_exitfuncs()
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    os._exit(0)
