"""What the page may ask for. These routes serve the page alone, and are not a public interface."""

import re
from typing import Any

import numpy as np
from flask import Flask, Response, abort, request
from matplotlib.figure import Figure

from fbpick.browser import jobs
from fbpick.browser.project import Project
from fbpick.core.errors import InputError
from fbpick.report.page import png
from tomography.models import plotting, quantities

_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]+)?")
_GATHER = "/<any(shots, receivers):kind>/<int:number>"
_JOBS = {"invert": jobs.invert_again, "tune": jobs.fine_tune, "examples": jobs.follow_examples}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def application(project: Project) -> Flask:
    """The page and its data."""
    app, runner = Flask(__name__), jobs.Jobs(project)
    app.config["MAX_CONTENT_LENGTH"] = 2**24

    @app.before_request
    def only_our_own_page() -> None:
        # Another site can point its own name at this address, or have the browser send a request.
        host = request.headers.get("Host", "")
        foreign = request.headers.get("Origin", f"http://{host}") != f"http://{host}"
        site = request.headers.get("Sec-Fetch-Site", "none")
        foreign |= request.path != "/" and site not in ("none", "same-origin")
        if foreign or not _LOCAL_HOST.fullmatch(host):
            abort(403)
        if request.method == "POST" and not request.is_json:
            abort(415)

    @app.after_request
    def with_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @app.errorhandler(InputError)
    @app.errorhandler(OSError)
    def refused(error: Exception) -> Any:
        return {"error": str(error)}, 400

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/shots")
    def shots() -> Any:
        project.edits.refresh()
        return {
            "name": project.folder.resolve().name,
            "shots": project.ranking(),
            "n_receivers": int(project.receiver.max()),
            "has_model": project.model is not None,
        }

    @app.get("/findings")
    def findings() -> Any:
        return project.findings()

    @app.get(f"{_GATHER}/traces")
    def traces(kind: str, number: int) -> Response:
        corners = (request.args.get(corner, 0.0, float) for corner in ("low", "high"))
        gather = project.gather(project.rows(number, kind), *corners)
        axis = {"X-First-Sample": repr(gather.first_sample), "X-Interval": repr(gather.dt)}
        return Response(gather.traces.tobytes(), headers=axis, mimetype="application/octet-stream")

    @app.get(f"{_GATHER}/picks")
    def picks(kind: str, number: int) -> Any:
        project.edits.refresh()
        return project.picks(number, kind)

    @app.post(f"{_GATHER}/picks")
    def edit(kind: str, number: int) -> Any:
        rows = project.rows(number, kind)
        project.edits.set_times(*_parse_edits(request.get_json(), project, rows))
        return project.picks(number, kind)

    @app.get(f"{_GATHER}/guides")
    def guides(kind: str, number: int) -> Any:
        return project.guides(number, kind)

    @app.post("/<any(undo, redo):way>")
    def step(way: str) -> Any:
        return {"shot": project.edits.step(way == "undo")}

    @app.post("/jobs/<any(invert, tune, examples):name>")
    def start(name: str) -> Any:
        project.edits.refresh()
        runner.start(_JOBS[name])
        return runner.status

    @app.get("/jobs")
    def status() -> Any:
        return runner.status

    @app.get("/model.png")
    def model() -> Response:
        if project.model is None:
            abort(404)
        figure = plotting.draw(Figure(), project.model, quantities.velocity(project.model))
        return Response(png(figure), mimetype="image/png")

    return app


def _parse_edits(body: Any, project: Project, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and times of ``{"traces": [...], "times": [...]}``. A time of null rejects."""
    try:
        traces, times = np.array(body["traces"]), np.array(body["times"], float)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError("an edit needs traces and times") from error
    well_formed = traces.dtype.kind == "i" and traces.shape == times.shape == (
        len(np.unique(traces)),
    )
    if not (well_formed and traces.min() >= 0 and traces.max() < len(rows)):
        raise InputError(
            f"an edit needs one time for each trace that it names, among the gather's {len(rows)} "
            "traces"
        )
    headers = project.survey.headers.iloc[project.trace[rows]]
    n_samples = max(project.survey.records[file].n_samples for file in headers["file"].unique())
    length = headers["dt_s"].max() * n_samples
    first = headers["first_sample_s"]
    if ((times < min(first.min(), 0) - length) | (times > first.max() + length)).any():
        raise InputError("a pick must lie within the time range of its trace")
    return rows[traces], times
