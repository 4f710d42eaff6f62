"""Many kinds of ground, shot as a crew might and picked with realistic errors.

The defaults of the method ``auto`` were chosen on these lines. Lengths are in units of the spread
until `ground_line` scales them.
"""

import numpy as np
import pandas as pd
from known_lines import ROCK, KnownLine, surface_times
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from fbpick.core.table import standardise

_CELLS = 900
_MARGIN = 0.04


class Site:
    """A section that is being drawn. ``velocity`` and ``depth`` are shaped ``[z, x]``."""

    def __init__(self, rng, relief):
        self.rng, self.uniform = rng, rng.uniform
        self.x = np.arange(-_MARGIN * _CELLS, (1 + _MARGIN) * _CELLS) / _CELLS
        self.ground = relief * self.rolling(rng.uniform(0.04, 0.15))
        self.velocity = self.rock = None
        self.tilt(0.0)

    def tilt(self, slope):
        self.ground = self.ground + slope * (self.x - 0.5)
        top = self.ground.max() + 2 / _CELLS
        self.z = np.arange(top, self.ground.min() - 0.33, -1 / _CELLS)
        self.depth = self.ground - self.z[:, None]

    def depth_to(self, velocity):
        """The depth under each x below which the ground is never slower, or else infinity."""
        slower = (self.velocity < velocity) | (self.depth < 0)
        last = len(self.z) - 1 - slower[::-1].argmax(axis=0)
        return np.where(slower[-1], np.inf, self.ground - self.z[last] + 0.5 / _CELLS).clip(0)

    def rolling(self, scale):
        """A random curve with a standard deviation of 1."""
        noise = self.rng.standard_normal(3 * len(self.x))
        curve = gaussian_filter1d(noise, scale * _CELLS)[len(self.x) : -len(self.x)]
        return (curve - curve.mean()) / curve.std()

    def surface(self, shallowest, deepest, roughness=0.2):
        """The depth of an undulating interface. It may follow the ground, or only its trend."""
        waves = self.rolling(self.uniform(0.04, 0.15)) + 0.25 * self.rolling(0.02)
        depth = self.uniform(shallowest, deepest) * np.exp(self.uniform(0.2, 1) * roughness * waves)
        bumps = self.ground - gaussian_filter1d(self.ground, 0.15 * _CELLS, mode="nearest")
        return np.maximum(depth + self.rng.choice([0, 0, 0.5, 1]) * bumps, 0.3 * depth)

    def bump(self, narrowest, widest):
        centre, width = self.uniform(0.3, 0.7), self.uniform(narrowest, widest)
        return np.exp(-(np.abs((self.x - centre) / width) ** self.rng.choice([2, 2, 4])))

    def grain(self, size, width=0.05, height=0.02):
        """Factors on the velocity that vary at random in both directions."""
        noise = self.rng.standard_normal(np.array(self.depth.shape) // 4 + 1)
        field = gaussian_filter(noise, np.array([height, width]) * _CELLS / 4)
        fine = np.kron(field / field.std(), np.ones((4, 4)))[: len(self.z), : len(self.x)]
        return np.exp(size * gaussian_filter(fine, 2))

    def layer(self, top, slowest, fastest, over, growth=0.4):
        """Fill all below ``top``. The velocity grows by up to ``growth`` ``over`` a depth."""
        origin = top if self.rng.random() < 0.5 else np.mean(top)
        below = np.maximum(self.depth.clip(0) - origin, -0.5 * over) / over
        gain = self.uniform(0.1, 1) * growth * (self.rng.random() < 0.75)
        lateral = np.exp(self.uniform(0, 0.07) * self.rolling(self.uniform(0.05, 0.2)))
        velocity = self.uniform(slowest, fastest) * lateral * (1 + gain * below)
        if self.velocity is None:
            self.velocity = velocity
        else:
            self.velocity, self.rock = np.where(self.depth > top, velocity, self.velocity), top

    def soil(self, base, growth=0.7):
        self.layer(0.0, 280, 700, np.mean(base), growth)

    def bedrock(self, top, slowest=2600, fastest=4800):
        self.layer(top, slowest, fastest, 0.1, 0.2)

    def cover(self, rock):
        """Soil, often a weathered layer, and then rock."""
        if self.rng.random() < 0.6:
            base = self.surface(0.012, 0.03)
            self.soil(base)
            self.layer(base, 1000, 1800, np.mean(rock))
        else:
            self.layer(0.0, 450, 1100, np.mean(rock), 0.8)
        self.bedrock(rock)


def soil_on_rock(site):
    base = site.surface(0.025, 0.09)
    site.soil(base)
    site.bedrock(base, 1600, 4000)


def three_layers(site):
    base = site.surface(0.012, 0.035)
    site.soil(base)
    site.layer(base, 1000, 1900, 0.06)
    site.bedrock(site.surface(0.065, 0.115))


def uniform_layers(site):
    base = site.surface(0.015, 0.04, 0.15)
    site.soil(base, 0)
    site.layer(base, 1000, 1900, 1, 0)
    site.layer(site.surface(0.07, 0.11, 0.15), 2600, 4500, 1, 0)


def four_layers(site):
    site.soil(0.01, 0.3)
    site.layer(site.surface(0.007, 0.013), 850, 1100, 0.03, 0.2)
    site.layer(site.surface(0.03, 0.045), 1700, 2200, 0.06, 0.2)
    site.bedrock(site.surface(0.095, 0.12, 0.12), 3800, 5200)


def dipping(site):
    slope = site.uniform(0.05, 0.12) * site.rng.choice([-1, 1])
    site.cover(np.maximum(site.surface(0.07, 0.09, 0.05) + slope * (site.x - 0.5), 0.01))


def channel(site):
    site.cover(site.surface(0.035, 0.06, 0.1) + site.uniform(0.04, 0.08) * site.bump(0.07, 0.18))


def ridge(site):
    site.cover(site.surface(0.08, 0.11, 0.1) * (1 - site.uniform(0.4, 0.7) * site.bump(0.06, 0.15)))


def fault(site):
    side = (site.x - site.uniform(0.3, 0.7)) * site.rng.choice([-1, 1])
    site.cover(site.surface(0.045, 0.07, 0.12) + site.uniform(0.02, 0.05) * (side > 0))
    crushed = (np.abs(side) < site.uniform(0.01, 0.03)) & (site.depth > site.rock)
    site.velocity[crushed] *= site.uniform(0.55, 0.9)


def rugged(site):
    bumps = site.uniform(0.15, 0.35) * site.rolling(site.uniform(0.012, 0.03))
    site.cover(site.surface(0.05, 0.085, 0.1) * np.exp(bumps))


def water_table(site):
    table = site.ground - site.ground.min() + site.uniform(0.012, 0.03)
    site.soil(table, 0.9)
    site.layer(table, 1480, 1800, 0.1, 0.15)
    site.bedrock(np.maximum(site.surface(0.08, 0.125, 0.12), table + 0.02))


def hillside(site):
    site.tilt(site.uniform(0.12, 0.4) * site.rng.choice([-1, 1]))
    site.cover(site.surface(0.05, 0.1, 0.3))


def sand_on_rock(site):
    power = site.uniform(0.18, 0.35)
    site.velocity = site.uniform(200, 350) * (1 + site.depth.clip(0) / 0.004) ** power
    site.bedrock(site.surface(0.05, 0.1), 2200, 4200)


def contact(site):
    site.cover(site.surface(0.045, 0.09))
    beyond = (site.x > site.uniform(0.3, 0.7)) & (site.depth > site.rock)
    site.velocity[beyond] *= site.rng.choice([0.72, 1.3])


def thin_layer(site):
    rock = site.surface(0.05, 0.09)
    site.soil(rock, 0.4)
    site.layer(site.uniform(0.65, 0.8) * rock, 1200, 1700, 0.1)
    site.bedrock(rock, 3200, 4800)


def slow_lens(site):
    three_layers(site)
    height = np.exp(-(((site.depth / np.mean(site.rock) - 0.65) / 0.22) ** 2))
    lens = height * site.bump(0.05, 0.15) * (site.depth < site.rock)
    site.velocity *= 1 - site.uniform(0.25, 0.5) * lens


def boulders(site):
    site.cover(site.surface(0.06, 0.1))
    site.velocity *= np.where(site.depth < site.rock, site.grain(0.15, 0.015, 0.01), 1)


def weathered_top(site):
    site.cover(site.surface(0.05, 0.09))
    below = site.depth - site.rock
    site.velocity *= np.where(below > 0, 1 - 0.3 * np.exp(-below.clip(0) / 0.025), 1)


def _stretched_depth(site):
    return site.depth.clip(0) * np.exp(site.uniform(0.05, 0.3) * site.rolling(0.1))


def compaction(site):
    ratio = 1 + _stretched_depth(site) / site.uniform(0.005, 0.03)
    site.velocity = site.uniform(250, 600) * ratio ** site.uniform(0.35, 0.75) * site.grain(0.04)


def linear_gradient(site):
    gain = site.uniform(12, 45) * _stretched_depth(site)
    site.velocity = site.uniform(350, 800) * (1 + gain) * site.grain(site.uniform(0.01, 0.1))


def fading_weathering(site):
    ratio = (_stretched_depth(site) / site.uniform(0.05, 0.14)) ** site.uniform(1, 2)
    top, fresh = site.uniform(300, 600), site.uniform(2500, 4500)
    site.velocity = (fresh - (fresh - top) * np.exp(-ratio)) * site.grain(0.03)


def patchy(site):
    compaction(site)
    site.velocity *= site.grain(site.uniform(0.1, 0.2), 0.04, 0.02)


def soil_on_gradient(site):
    base = site.surface(0.012, 0.03)
    site.soil(base)
    site.layer(base, 900, 1400, 0.1, 0)
    gain = site.uniform(6, 20) * (_stretched_depth(site) - base).clip(0)
    site.velocity, site.rock = site.velocity * np.where(site.depth > base, 1 + gain, 1), None


KINDS = {
    kind.__name__: kind
    for kind in (
        *(soil_on_rock, three_layers, uniform_layers, four_layers, dipping, channel, ridge, fault),
        *(rugged, water_table, hillside, sand_on_rock, contact, thin_layer, slow_lens, boulders),
        *(weathered_top, compaction, linear_gradient, fading_weathering, patchy, soil_on_gradient),
    )
}


def pick_errors(rng, offsets, times):
    """Errors ``[shot, geophone]`` that grow with offset, and are shared by neighbours and shots."""
    level = rng.uniform(0.006, 0.02) * np.median(times)
    sigma = level * (0.6 + rng.uniform(0, 1.5) * offsets / offsets.max())
    shared = gaussian_filter1d(rng.standard_normal(times.shape), rng.uniform(1, 3), axis=1)
    share = rng.choice([0, 0.3, 0.5, 0.7])
    own = (1 - share) ** 0.5 * rng.standard_normal(times.shape)
    trigger = rng.uniform(0, 0.8) * level * rng.standard_normal((len(times), 1))
    return sigma * (own + share**0.5 * shared / shared.std()) + trigger, sigma


def draw_site(kind: str, seed: int) -> Site:
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    site = Site(rng, rng.choice([0, 0.003, 0.006, 0.012]))
    KINDS[kind](site)
    return site


def ground_line(kind: str, seed: int, channels: int | None = None) -> KnownLine:
    """A line over ground of one of the `KINDS`. The seed also draws the spread and the errors."""
    site = draw_site(kind, seed)
    rng = site.rng
    drawn = rng.choice([24, 48, 48, 48, 72, 96])
    channels, step = channels or drawn, rng.choice([1, 2, 3, 5])
    length, every = step * (channels - 1), rng.choice([3, 4, 6]) + 2 * (channels > 48)
    geophones = np.linspace(0, 1, channels)
    shots = np.append(np.arange(-0.5, channels - 2, every), channels - 0.5) / (channels - 1)
    ends = [np.column_stack([x, np.interp(x, site.x, site.ground)]) for x in (shots, geophones)]
    cells = [_CELLS * np.column_stack([site.z[0] - p[:, 1], p[:, 0] - site.x[0]]) for p in ends]
    times = length * surface_times(site.velocity, site.depth, 1 / _CELLS, *cells)
    errors, sigma = pick_errors(rng, np.abs(shots[:, None] - geophones), times)
    sources, receivers = np.broadcast_arrays(length * ends[0][:, None], length * ends[1])
    picks = {
        "source_x": sources[..., 0],
        "source_z": sources[..., 1],
        "receiver_x": receivers[..., 0],
        "receiver_z": receivers[..., 1],
        "time_s": np.maximum(times + errors, 0.2 * times),
        "sigma_s": sigma * rng.choice([1, np.nan, np.nan]),
    }

    columns = np.searchsorted(site.x, np.linspace(0.12, 0.88, 60))
    depths = np.linspace(0.004, 0.14, 20)[:, None]
    rows = np.round((site.z[0] - site.ground[columns] + depths) * _CELLS).astype(int)
    x = length * site.x[columns]
    truth = {
        "x": x + 0 * rows,
        "z": length * site.z[rows],
        "velocity": site.velocity[rows, columns],
    }
    picks, truth = (pd.DataFrame({k: v.ravel() for k, v in t.items()}) for t in (picks, truth))
    rock = pd.DataFrame({"x": x, "depth": length * site.depth_to(ROCK)[columns]})
    return KnownLine(standardise(picks), truth, rock)
