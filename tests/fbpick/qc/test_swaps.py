from types import SimpleNamespace

import numpy as np
import pytest

from fbpick.qc.swaps import swap_by_votes


@pytest.mark.parametrize(("shots", "is_swap"), [(4, False), (100, True)])
def test_a_few_shots_among_many_do_not_make_a_swap(shots, is_swap):
    picked = 0.1 + 0.005 * (np.arange(48) + np.arange(120)[:, None] / 10)
    matched = picked.copy()
    matched[:shots, [10, 20]] = picked[:shots, [20, 10]]
    spread = SimpleNamespace(tiles=[SimpleNamespace(values=lambda times: times)])
    model = SimpleNamespace(observed=[picked], spread=spread, sigma=0.001, times=picked)
    found = swap_by_votes(model, 0, matched)
    assert (found is not None and (found.first, found.last) == (10, 20)) == is_swap
