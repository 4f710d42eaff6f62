"""Pick errors for the programs that need one for every pick."""

import logging

import numpy as np
import pandas as pd

from fbpick.core.table import traveltimes
from fbpick.core.types import PathLike

log = logging.getLogger(__name__)


def with_every_error(table: pd.DataFrame, path: PathLike, program: str) -> np.ndarray:
    """Each pick's error. A blank gets the median of the others, or 3% of the usual time."""
    sigma = table["sigma_s"].to_numpy()
    if (given := sigma > 0).all():
        return sigma
    usual = np.median(sigma[given]) if given.any() else 0.03 * np.median(traveltimes(table))
    log.warning(
        f"{path}: {program} needs an error for each pick, so the picks that have none are given "
        f"{usual:.3g} s"
    )
    return np.where(given, sigma, usual)
