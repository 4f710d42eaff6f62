import re

import made_up
import numpy as np
import pytest
from shots import write_shots

import fbpick

TABLE = made_up.in_layers(
    made_up.pairs([[-1, 0, 0]], np.outer(2.0 * np.arange(48), [1, 0, 0])), [500, 2000], [6.0]
)


def described(tmp_path, noise):
    (shot,) = made_up.gathers(TABLE, noise=0, first_sample=-0.03)
    shot.traces[:] *= (10 / (shot.offsets[:, None] + 3)) ** 1.5
    shot.traces[:] += noise * np.random.default_rng(0).standard_normal(shot.traces.shape)
    return fbpick.info(write_shots([shot], tmp_path / f"{noise}.sgy"))["this_shot"]


def test_one_shot_gives_its_velocities_and_its_crossover(tmp_path):
    text = described(tmp_path, 1e-4)
    assert text.startswith("The breaks are clear out to the last geophone, at 95 m.")
    numbers = re.search(r"about (\d+) m/s, then (\d+) m/s from (\d+) m", text).groups()
    assert [*map(int, numbers)] == pytest.approx([500, 2000, 12 * (2500 / 1500) ** 0.5], rel=0.1)


def test_the_advised_blows_make_the_far_breaks_clear(tmp_path):
    reach, more = map(
        int, re.search(r"to (\d+) m.* about (\d+) more", described(tmp_path, 0.05)).groups()
    )
    assert 15 < reach < 75 and more > 2
    assert "last geophone" in described(tmp_path, 0.05 / (2 * more) ** 0.5)
    assert "last geophone" not in described(tmp_path, 0.05 / (more / 3) ** 0.5)
