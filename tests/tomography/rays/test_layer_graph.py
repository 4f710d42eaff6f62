import made_up
import numpy as np
import pytest
from known_lines import surface_times

from fbpick.core.table import endpoints
from tomography.geometry.acquisition import Acquisition
from tomography.rays.layer_graph import LayerFields, LayerGraph

X = np.arange(-4, 99, 0.5)


def graph_times(table, tops, velocities, gradients):
    values = np.array(
        [np.broadcast_arrays(*rows, X)[:-1] for rows in (tops, velocities, gradients)]
    )
    values[1] = 1 / values[1]
    graph = LayerGraph(X, len(tops), Acquisition.of(*endpoints(table)))
    return graph(LayerFields(values, np.zeros((*values.shape, 1), np.float32)))[0]


@pytest.mark.parametrize("dip", [0.0, 0.06])
def test_head_waves_match_the_closed_form_for_dipping_planes(dip):
    table = made_up.in_layers(made_up.line(), [400, 1300, 3500], [3.0, 9.0], dip)
    tops = [0.0, -3 - X * np.tan(dip), -9 - X * np.tan(dip)]
    found = graph_times(table, tops, [400.0, 1300, 3500], [0.0, 0, 0])
    np.testing.assert_allclose(found, table["time_s"], rtol=0.004)


def test_a_gradient_that_is_cut_into_layers_gives_its_arcs_also_from_buried_shots():
    shots = [[10.3, 0, 0], [30, 0, -2.0], [61.2, 0, -7.5]]
    table = made_up.in_gradient(made_up.pairs(shots, np.outer(np.arange(0, 95, 2.0), [1, 0, 0])))
    found = graph_times(table, [0.0, -4, -12], [500.0, 660, 980], [40.0, 40, 40])
    # An arc that grazes a base has to touch it, which costs a little time.
    np.testing.assert_allclose(found, table["time_s"], rtol=0.01)
    assert np.median(np.abs(found / table["time_s"] - 1)) < 1e-3


def test_rays_go_round_hollows_in_the_ground_and_in_the_rock_as_the_eikonal_solvers_do():
    def ground(x):
        return 2 * np.sin(x / 9)

    def rock(x):
        return 8 + 4 * np.sin(x / 4)

    x, z = np.arange(-2, 98, 0.1), np.arange(3, -30, -0.1)[:, None]
    depth = ground(x) - z
    velocity = np.where(depth > rock(x), 3000 + 30 * (depth - rock(x)), 500 + 50 * depth.clip(0))
    ends = np.arange(-1, 96, 16.0), np.arange(0, 95, 2.0)
    cells = [10 * np.column_stack([3 - ground(e), e + 2]) for e in ends]
    table = made_up.pairs(*(np.column_stack([e, 0 * e, ground(e)]) for e in ends))
    found = graph_times(table, [ground(X), ground(X) - rock(X)], [500.0, 3000], [50.0, 30])
    error = found - surface_times(velocity, depth, 0.1, *cells).ravel()
    assert np.sqrt(np.mean(error**2)) < 0.007 * np.median(found)


def test_a_crooked_line_keeps_its_true_offsets():
    table = made_up.line()
    bent = {f"{end}_y": 3 * np.sin(table[f"{end}_x"] / 15) for end in ("source", "receiver")}
    table = made_up.in_layers(table.assign(**bent), [500, 2000], [5.0])
    found = graph_times(table, [0.0, -5], [500.0, 2000], [0.0, 0])
    np.testing.assert_allclose(found, table["time_s"], rtol=0.01)
