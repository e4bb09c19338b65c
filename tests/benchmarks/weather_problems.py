"""Test problems for screening under weather noise. Needs only NumPy.

A problem maps points of the unit cube, shape (n, k), to outputs over (n, year, cell). Its `clean`
gives their mean over the years without noise, from which `truth_of` follows. `TUNED` has the
problems on which the rule's constants were chosen, and `another` draws new ones.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

LAT, LON = np.arange(-75.0, 76, 30), np.arange(16) * 22.5
_PHI, _LAMBDA = (np.radians(a).ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
AREA = np.cos(_PHI) / np.cos(_PHI).sum()
#: The cosine of the angle between each two cells.
NEAR = np.outer(np.sin(_PHI), np.sin(_PHI)) + np.outer(np.cos(_PHI), np.cos(_PHI)) * np.cos(
    np.subtract.outer(_LAMBDA, _LAMBDA)
)
SIZES = (1, 0.6, 0.35, 0.25, 0.18, 0.16, 0.1, 0.06, 0.05, 0.03, 0.02, 0.01, *[0] * 8)
PAIRED = (1, 0, 0.35, 0, 0.17, 0, 0.16, 0, 0.06, 0, 0.02, *[0] * 9)


def smoothing(sharpness):
    """Give the matrix that turns white noise on the cells into a smooth field of unit variance."""
    kernel = np.exp(sharpness * NEAR)
    return kernel / np.linalg.norm(kernel, axis=0)


@dataclass(frozen=True)
class Field:
    """Each parameter has a pattern of its own. `noise` is one year's mean standard deviation."""

    noise: float
    sizes: tuple = SIZES
    years: int = 10
    memory: float = 0.0  # The correlation of one year with the next.
    slow: float = 0.0  # The share of the variance that has a memory of 0.95.
    regional: bool = False  # All but the first two act in a tenth of the area.
    interacting: bool = False  # The next parameter sets the sign of each effect.
    spin_up: float = 0.0  # The years that the effects take to grow.
    scalar: bool = False
    sharpness: float = 4.0
    tails: float = 0.0  # If not 0, the noise is Student's t with these degrees of freedom.
    seed: int = 7

    @property
    def k(self):
        return len(self.sizes)

    @property
    def weights(self):
        return np.ones(1) if self.scalar else AREA

    @cached_property
    def patterns(self):
        if self.scalar:
            return np.ones((self.k, 1))
        rng = np.random.RandomState(self.seed)
        patterns = 0.7 + rng.normal(size=(self.k, len(AREA))) @ smoothing(4)
        for pattern in patterns[2:] if self.regional else ():
            order = np.argsort(-NEAR[rng.randint(len(AREA))].round(9), kind="stable")
            pattern[order] = AREA[order].cumsum() < 0.105
        return patterns / (abs(patterns) @ AREA)[:, None]

    def clean(self, x):
        u = x - 0.5
        if self.interacting:
            return (3 * u * np.roll(u, -1, axis=1) * self.sizes) @ self.patterns
        return ((u + 0.6 * u**2) * (1 + 0.8 * u[:, 1:2]) * self.sizes) @ self.patterns

    def _red(self, rng, runs, memory):
        shape = (runs, self.years, len(self.weights))
        series = rng.standard_normal(shape)
        if self.tails:
            series *= np.sqrt((self.tails - 2) / rng.chisquare(self.tails, (*shape[:2], 1)))
        for year in range(1, self.years):
            series[:, year] *= np.sqrt(1 - memory**2)
            series[:, year] += memory * series[:, year - 1]
        return series

    def __call__(self, x, rng):
        weather = self._red(rng, len(x), self.memory) * np.sqrt(1 - self.slow)
        if self.slow:
            weather += self._red(rng, len(x), 0.95) * np.sqrt(self.slow)
        if not self.scalar:
            poles = 1 + 2 * np.sin(_PHI) ** 2
            weather = weather @ (smoothing(self.sharpness) * poles / (AREA @ poles))
        t = np.arange(self.years)[:, None] + 0.5
        growth = 1 - np.exp(-t / self.spin_up) if self.spin_up else np.ones_like(t)
        forcing = 0.3 * t + np.sin(2 * t)
        return self.clean(x)[:, None] * growth / growth.mean() + forcing + self.noise * weather


@dataclass(frozen=True)
class Lorenz96:
    """The mean square at 20 sites. Four parameters act, and eight only start other weather."""

    years: int = 10
    k, weights = 12, np.full(20, 0.05)

    def __call__(self, x, rng, steps=300, dt=0.05):
        x, site = x.T.astype("f4"), np.arange(20)[:, None]
        forcing = 8 + 4 * x[0] + 0.1 * x[2] + 3 * (x[1] - 0.5) * (site < 5)
        damping, state = 1.1 - 0.15 * x[3], rng.normal(2, 3, forcing.shape).astype("f4")

        def slope(s):
            ring = np.concatenate([s[-2:], s, s[:1]])
            return (ring[3:] - ring[:-3]) * ring[1:-2] - damping * s + forcing

        years = np.zeros((self.years + 1, *state.shape), "f4")  # The first is a spin-up.
        for year in years:
            for _ in range(steps):
                a = slope(state)
                b = slope(state + dt / 2 * a)
                c = slope(state + dt / 2 * b)
                state = state + dt / 6 * (a + 2 * (b + c) + slope(state + dt * c))
                year += state**2 / steps
        return years[1:].transpose(2, 0, 1)

    @staticmethod
    @cache
    def pool():
        """Run each of the 256 settings of the four parameters 20 times."""
        levels = np.indices([4] * 4).reshape(4, -1).T.repeat(20, axis=0)
        return Lorenz96()(levels / 3, np.random.default_rng(0)).reshape(256, 20, 10, 20)

    def clean(self, x):
        return self.pool().mean(axis=(1, 2))[np.rint(3 * x[:, :4]).astype(int) @ [64, 16, 4, 1]]


@dataclass(frozen=True)
class Catchment:
    """Yearly flow from a bucket. It is forced: all runs get the same rain, and none has noise."""

    years: int = 10
    k: int = 8  # Any parameters past these are held in the middle.
    weights = np.ones(1)

    def __call__(self, x, rng=None):
        x = np.pad(x, ((0, 0), (0, 8 - self.k)), constant_values=0.5)
        rain = np.random.RandomState(1).gamma(0.6, 130, (self.years, 12))
        rain *= np.random.RandomState(2).lognormal(0, 0.3, (self.years, 1))
        size, drain, thirst = 100 + 300 * x[:, 0], 0.05 + 0.1 * x[:, 1], 40 + 40 * x[:, 2]
        catch, quick, leak = 0.97 + 0.06 * x[:, 3], 0.01 * x[:, 4], 0.0005 * x[:, 5]
        store, flow = size / 2, np.zeros((len(x), self.years, 1))
        for (year, _), fallen in np.ndenumerate(rain):
            store = store + fallen * catch * (1 - quick)
            spill, store = np.maximum(store - size, 0), np.minimum(store, size)
            flow[:, year, 0] += spill + drain * store + fallen * catch * quick
            store = store * (1 - drain - leak) * np.exp(-thirst / size)
        return flow

    def clean(self, x):
        return self(x).mean(axis=1)


@cache
def truth_of(problem, n=2000):
    """Give each mu* over the largest on the grid of four levels, and where each parameter acts."""
    level, jump = np.random.default_rng(0).integers(4, size=(n, problem.k)), 2 * np.eye(problem.k)
    start = problem.clean(level / 3)
    local = np.array([abs(problem.clean((level + s) % 4 / 3) - start).mean(axis=0) for s in jump])
    mu_star = local @ problem.weights
    return mu_star / (mu_star.max() or 1), local > 0


def another(rng):
    """Draw a problem that the rule was not tuned on."""
    k = rng.integers(6, 25)
    sizes = np.sort(10 ** rng.uniform(-2, 0, k) * (rng.random(k) < 0.6))[::-1]
    return Field(
        noise=10 ** rng.uniform(-1.3, -0.3),
        sizes=(1, *sizes[1:]),
        years=rng.integers(5, 21),
        memory=rng.uniform(-0.1, 0.5),
        regional=rng.random() < 0.3,
        interacting=rng.random() < 0.2,
        spin_up=rng.choice([0, 2]),
        scalar=rng.random() < 0.2,
        sharpness=rng.uniform(1, 12),
        tails=rng.choice([0, 5]),
        seed=rng.integers(1000),
    )


TUNED = {
    "pure_noise": Field(1.0, sizes=(0,) * 20),
    "strong": Field(0.1),
    "weak": Field(0.6),
    "regional": Field(0.25, regional=True),
    "interacting": Field(0.25, sizes=PAIRED, interacting=True),
    "red_years": Field(0.12, years=4, memory=0.5),
    "spin_up": Field(0.25, memory=0.3, spin_up=4),
    "scalar": Field(0.15, memory=0.3, scalar=True),
}
