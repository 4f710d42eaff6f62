"""Near-surface seismic: from raw shot records to first breaks, a velocity model and statics.

Each command has a function of its name here. Nothing heavy is imported until one is used.
"""

from typing import TYPE_CHECKING

from fbpick.errors import InputError
from fbpick.version import __version__
from tomography.lazy import lazy_names

if TYPE_CHECKING:
    from fbpick.browser.server import review
    from fbpick.io.models import read_model
    from fbpick.io.picks import read_picks
    from fbpick.io.survey import Survey
    from fbpick.processing.radon import Radon
    from fbpick.workflows.blending import blend, deblend
    from fbpick.workflows.converting import convert
    from fbpick.workflows.datuming import datum, residual_times
    from fbpick.workflows.describing import info
    from fbpick.workflows.forwarding import forward
    from fbpick.workflows.inversion import invert
    from fbpick.workflows.migrating import migrate
    from fbpick.workflows.picking import pick
    from fbpick.workflows.refining import feedback
    from fbpick.workflows.reflections import nmo, residual_statics, sort, stack, velocities
    from fbpick.workflows.resolution import checkerboard
    from fbpick.workflows.running import run
    from fbpick.workflows.sloping import slopes
    from fbpick.workflows.statics import statics
    from training.evaluate import evaluate
    from training.train import train

__all__ = [
    "InputError",
    "Survey",
    "__version__",
    "checkerboard",
    "review",
    "residual_times",
    "datum",
    "Radon",
    "deblend",
    "blend",
    "convert",
    "evaluate",
    "feedback",
    "forward",
    "info",
    "invert",
    "migrate",
    "nmo",
    "pick",
    "read_model",
    "read_picks",
    "residual_statics",
    "run",
    "slopes",
    "sort",
    "stack",
    "statics",
    "train",
    "velocities",
]
__getattr__ = lazy_names(
    __name__,
    {
        "Survey": "fbpick.io.survey",
        "blend": "fbpick.workflows.blending",
        "deblend": "fbpick.workflows.blending",
        "Radon": "fbpick.processing.radon",
        "datum": "fbpick.workflows.datuming",
        "residual_times": "fbpick.workflows.datuming",
        "review": "fbpick.browser.server",
        "checkerboard": "fbpick.workflows.resolution",
        "convert": "fbpick.workflows.converting",
        "evaluate": "training.evaluate",
        "feedback": "fbpick.workflows.refining",
        "forward": "fbpick.workflows.forwarding",
        "info": "fbpick.workflows.describing",
        "invert": "fbpick.workflows.inversion",
        "migrate": "fbpick.workflows.migrating",
        "pick": "fbpick.workflows.picking",
        "read_model": "fbpick.io.models",
        "read_picks": "fbpick.io.picks",
        "run": "fbpick.workflows.running",
        "slopes": "fbpick.workflows.sloping",
        "statics": "fbpick.workflows.statics",
        "train": "training.train",
        **dict.fromkeys(
            ("nmo", "residual_statics", "sort", "stack", "velocities"),
            "fbpick.workflows.reflections",
        ),
    },
)
