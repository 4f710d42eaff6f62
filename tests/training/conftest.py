import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A local server of the files in a ``folder``, which notes the ``requests`` that it gets."""
    site = SimpleNamespace(folder=tmp_path / "served", requests=[])

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            site.requests.append(self.path)

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=site.folder)) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        site.url = f"http://127.0.0.1:{running.server_port}"
        yield site
        running.shutdown()
