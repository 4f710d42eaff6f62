"""An operator whose rays do not move."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tomography.protocols import Linearised


@dataclass(frozen=True, eq=False)
class FixedRayOperator:
    """Times ``t₀ + J m``, where the parameters ``m`` are changes from a background."""

    background: np.ndarray
    jacobian: sparse.csr_array

    def __call__(self, parameters: np.ndarray) -> Linearised:
        return Linearised(self.background + self.jacobian @ parameters.astype("f4"), self.jacobian)

    def take(self, rows: np.ndarray) -> FixedRayOperator:
        """The operator for a subset of the picks."""
        return FixedRayOperator(self.background[rows], self.jacobian[rows])
