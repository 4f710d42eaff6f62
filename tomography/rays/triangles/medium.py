"""Layers as the compiled ray tracer reads them: flat arrays, and how to look things up in them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from tomography.utils.compiling import compiled, inlined


class Medium(NamedTuple):
    """Curves are the interfaces from the ground down, and then any floating reflectors.

    Attributes
    ----------
    knots : numpy.ndarray
        The x, elevation and slope of every curve's knots, end to end.
    first : numpy.ndarray
        Where each curve starts among them, and where the last ends.
    triangles : numpy.ndarray
        The nodes of every layer's triangles, end to end.
    neighbours : numpy.ndarray
        The triangle across from each corner, or -1.
    barycentric : numpy.ndarray
        As in `LayerMesh`.
    sloth : numpy.ndarray
        The squared slowness in a triangle is this times ``(x, z, 1)``.
    outside : numpy.ndarray
        Whether a triangle may reach above its layer, and whether below.
    seeds : numpy.ndarray
        ``[layer, knot]``: a triangle from which to walk to points near that knot.
    thin : float
        A layer thinner than this has pinched out.
    """

    knots: np.ndarray
    first: np.ndarray
    triangles: np.ndarray
    neighbours: np.ndarray
    barycentric: np.ndarray
    sloth: np.ndarray
    outside: np.ndarray
    seeds: np.ndarray
    thin: float


@inlined
def knot_before(knots: Any, first: Any, curve: int, x: float) -> int:
    """The start of the segment of a curve that holds ``x``, or of the nearest segment."""
    low, high = first[curve], first[curve + 1] - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if knots[middle, 0] <= x:
            low = middle
        else:
            high = middle
    return low


@inlined
def hermite(knots: Any, at: int, x: float) -> Any:
    """Weights at ``x`` for the elevations of knots ``at`` and ``at + 1``, and for their slopes."""
    width = knots[at + 1, 0] - knots[at, 0]
    s = min(max((x - knots[at, 0]) / width, 0.0), 1.0)
    rise = s * s * (3 - 2 * s)
    return 1 - rise, rise, width * s * (1 - s) ** 2, width * s * s * (s - 1)


@inlined
def on_curve(knots: Any, first: Any, curve: int, x: float) -> Any:
    """A curve's elevation and slope. It is level beyond its ends."""
    at = knot_before(knots, first, curve, x)
    a, b, c, d = hermite(knots, at, x)
    z = a * knots[at, 1] + b * knots[at + 1, 1] + c * knots[at, 2] + d * knots[at + 1, 2]
    width = knots[at + 1, 0] - knots[at, 0]
    s = (x - knots[at, 0]) / width
    if not 0 <= s <= 1:
        return z, 0.0
    chord = (knots[at + 1, 1] - knots[at, 1]) / width
    ends = (1 - s) * (1 - 3 * s) * knots[at, 2] + s * (3 * s - 2) * knots[at + 1, 2]
    return z, 6 * s * (1 - s) * chord + ends


@inlined
def walk(barycentric: Any, neighbours: Any, triangle: int, x: float, z: float) -> int:
    """Step from triangle to triangle until one holds the point, or the edge is reached."""
    for _ in range(len(neighbours)):
        min_weight, next_triangle = -1e-10, -1
        for corner in range(3):
            weight = barycentric[triangle, corner, 0] * x + barycentric[triangle, corner, 1] * z
            weight += barycentric[triangle, corner, 2]
            if weight < min_weight and neighbours[triangle, corner] >= 0:
                min_weight, next_triangle = weight, neighbours[triangle, corner]
        if next_triangle < 0:
            break
        triangle = next_triangle
    return triangle


@compiled
def locate(m: Medium, layer: int, x: float, z: float) -> Any:
    """The triangle of a layer that holds a point, and the squared slowness there."""
    seed = m.seeds[layer, knot_before(m.knots, m.first, 0, x)]
    triangle = walk(m.barycentric, m.neighbours, seed, x, z)
    return triangle, m.sloth[triangle, 0] * x + m.sloth[triangle, 1] * z + m.sloth[triangle, 2]


@compiled
def layer_beside(m: Medium, curve: int, x: float, step: int) -> int:
    """The first layer below (``step`` 1) or above (-1) an interface that has not pinched out.

    It is -1 for the air, and the number of layers for what lies under them all.
    """
    layer = curve if step > 0 else curve - 1
    while 0 <= layer < len(m.seeds):
        top = on_curve(m.knots, m.first, layer, x)[0]
        if top - on_curve(m.knots, m.first, layer + 1, x)[0] > m.thin:
            break
        layer += step
    return layer


@compiled
def layers_at(m: Medium, points: np.ndarray) -> np.ndarray:
    """The layer of each point. The top and bottom layers extend outwards."""
    layers = np.zeros(len(points), np.int64)
    for number, (x, z) in enumerate(points):
        layer = 0
        while layer < len(m.seeds) - 1:
            base = on_curve(m.knots, m.first, layer + 1, x)[0]
            if z >= base and on_curve(m.knots, m.first, layer, x)[0] - base > m.thin:
                break
            layer += 1
        layers[number] = layer
    return layers


@compiled
def triangles_at(m: Medium, layers: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The triangle that holds each point, among those of the layer given for it."""
    triangles = np.empty(len(points), np.int64)
    for number, (x, z) in enumerate(points):
        triangles[number] = locate(m, layers[number], x, z)[0]
    return triangles


@compiled
def elevations(m: Medium, curve: int, x: np.ndarray) -> np.ndarray:
    """The elevation of a curve at each x."""
    return np.array([on_curve(m.knots, m.first, curve, at)[0] for at in x])


@compiled
def prepare(m: Medium, points: np.ndarray, starts: np.ndarray) -> None:
    """Fill in ``outside`` and ``seeds``. ``starts`` holds each layer's first triangle."""
    knots, first = m.knots, m.first
    for layer in range(len(m.seeds)):
        seed = starts[layer]
        for knot in range(first[1]):
            z = 0.5 * (knots[first[layer] + knot, 1] + knots[first[layer + 1] + knot, 1])
            seed = walk(m.barycentric, m.neighbours, seed, knots[knot, 0], z)
            m.seeds[layer, knot] = seed
        for triangle in range(starts[layer], starts[layer + 1]):
            a, b, c = m.triangles[triangle]
            left = knot_before(knots, first, 0, min(points[a, 0], points[b, 0], points[c, 0]))
            right = knot_before(knots, first, 0, max(points[a, 0], points[b, 0], points[c, 0]))
            for side, sign in enumerate((1.0, -1.0)):
                reach = max(sign * points[a, 1], sign * points[b, 1], sign * points[c, 1])
                for at in range(first[layer + side] + left, first[layer + side] + right + 1):
                    # A Hermite segment stays this close to the range of its two knots.
                    bulge = 0.15 * (knots[at + 1, 0] - knots[at, 0])
                    bulge *= abs(knots[at, 2]) + abs(knots[at + 1, 2])
                    if reach + bulge + m.thin > min(sign * knots[at, 1], sign * knots[at + 1, 1]):
                        m.outside[triangle, side] = True
