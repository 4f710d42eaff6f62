"""`fbpick review`: serving the page, on this machine alone."""

from __future__ import annotations

import logging
import socket
import webbrowser
from contextlib import suppress
from pathlib import Path
from typing import Any

from fbpick.errors import InputError, require_extra
from fbpick.io.files import PathLike

_LOOPBACK = "127.0.0.1"


def review(
    folder: PathLike,
    *,
    records: PathLike | None = None,
    port: int = 0,
    browser: bool = True,
    **reading: Any,
) -> None:
    """Serve a page for mending a folder's ``picks.csv``, until interrupted.

    Args:
        folder: From `run`; or any folder with ``picks.csv``, if ``records`` is given.
        records: The survey. By default, the one that the folder was made from.
        port: By default, any that is free.
        browser: Open the page.
        reading: The options of `Survey`.
    """
    require_extra("flask", "review", "fbpick review")
    from werkzeug.serving import make_server

    from fbpick.browser.project import Project
    from fbpick.browser.routes import application

    project = Project(Path(folder), records, reading)
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"port {port} cannot be used ({error}); give another with --port"
        ) from error
    with listener:
        port = listener.getsockname()[1]
        logging.getLogger("werkzeug").setLevel(logging.WARNING)
        server = make_server(_LOOPBACK, port, application(project), True, fd=listener.fileno())
        print(
            f"Reviewing {folder} at http://{_LOOPBACK}:{port}/ (Ctrl+C stops; edits are saved)",
            flush=True,
        )
        if browser:
            webbrowser.open(f"http://{_LOOPBACK}:{port}/")
        with suppress(KeyboardInterrupt):
            server.serve_forever()
