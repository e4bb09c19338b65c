"""Test problems for screening, with their true mu* on the 4-level grid. Needs only NumPy.

A problem maps points of the unit cube, shape (n, k), to outputs, shape (n, outputs).
`SUITE` holds the named problems.
Coefficients come from `RandomState`, whose stream NumPy keeps frozen.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LEVELS, JUMP, DELTA = 4, 2, 2 / 3


@dataclass(frozen=True)
class Problem:
    name: str
    k: int
    formula: Callable[[np.ndarray], np.ndarray]

    def __call__(self, x):
        x = np.atleast_2d(np.asarray(x, float))
        return self.formula(x).reshape(len(x), -1)

    def true_mu_star(self, n=100_000, seed=0):
        """Give mu* over (parameter, output), from n effects each (relative error CV / sqrt(n))."""
        rng, total = np.random.default_rng(seed), 0
        for start in range(0, n, 2000):
            level = rng.integers(LEVELS, size=(min(2000, n - start), self.k))
            x, moved = level / (LEVELS - 1), (level + JUMP) % LEVELS / (LEVELS - 1)
            y, sums = self(x), []
            for i in range(self.k):
                old, x[:, i] = x[:, i].copy(), moved[:, i]
                sums.append(abs(self(x) - y).sum(axis=0))
                x[:, i] = old
            total = total + np.array(sums)
        return total / n / DELTA

    def true_share(self, n=100_000, seed=0):
        """Give each parameter's mu* over the largest, for the output where that is greatest."""
        mu_star = self.true_mu_star(n, seed)
        return (mu_star / mu_star.max(axis=0)).max(axis=1)


def morris():
    """Morris (1991): ten strong parameters, and ten with standard normal coefficients."""
    rng = np.random.RandomState(1991)
    first, second = rng.normal(size=20), np.triu(rng.normal(size=(20, 20)), 1)
    first[:10], second[:6, :6] = 20, np.triu(np.full((6, 6), -15.0), 1)

    def formula(x):
        w = 2 * x - 1
        w[:, [2, 4, 6]] = 2 * (1.1 * x[:, [2, 4, 6]] / (x[:, [2, 4, 6]] + 0.1) - 0.5)
        v = w[:, :5]
        p1, p2, p3 = v.sum(axis=1), (v * v).sum(axis=1), (v * v * v).sum(axis=1)
        triples = (p1 * p1 * p1 - 3 * p1 * p2 + 2 * p3) / 6
        pairs = ((w @ second) * w).sum(axis=1)
        return w @ first + pairs - 10 * triples + 5 * w[:, :4].prod(axis=1)

    return Problem("morris20", 20, formula)


def sobol_g(name, a):
    a = np.array(a, float)
    return Problem(name, len(a), lambda x: ((abs(4 * x - 2) + a) / (1 + a)).prod(axis=1))


def g_star():
    """The shifted and curved G* of Saltelli et al. (2010): strong interactions, skewed effects."""
    a = np.array([0, 0.1, 0.2, 0.3, 0.4, 0.8, 1, 2, 3, 4, 9, 9, 19, 19] + [99] * 6)
    alpha, shift = np.resize([1, 0.5, 2], 20), np.random.RandomState(2010).uniform(size=20)

    def formula(x):
        return (((1 + alpha) * abs(2 * ((x + shift) % 1) - 1) ** alpha + a) / (1 + a)).prod(axis=1)

    return Problem("gstar20", 20, formula)


def oakley():
    """The form of Oakley and O'Hagan (2004), with our own coefficients, in three tiers."""
    rng = np.random.RandomState(2004)
    tier = np.repeat([0.04, 0.25, 1.0], 5)
    a = rng.uniform(0.5, 1.3, (3, 15)) * tier
    matrix = rng.normal(0, 0.25, (15, 15)) * np.sqrt(np.outer(tier, tier))

    def formula(x):
        z = 4 * x - 2
        return z @ a[0] + np.sin(z) @ a[1] + np.cos(z) @ a[2] + ((z @ matrix) * z).sum(axis=1)

    return Problem("oakley15", 15, formula)


def bratley():
    """Bratley's K: importances halve, and the later effects are mostly zero."""
    signs = (-1.0) ** np.arange(1, 21)
    return Problem("bratley20", 20, lambda x: np.cumprod(x, axis=1) @ signs)


def sparse():
    """Eight active parameters among 100, at scattered places; the rest have shares near 0.003."""
    rng = np.random.RandomState(100)
    active, slopes = rng.permutation(100)[:8], rng.normal(0, 0.005, 100)
    slopes[active] = [1, -0.8, 0.6, 0.5, -0.4, 0.3, 0.25, -0.2]

    def formula(x):
        v = x[:, active]
        bends = (
            v[:, 0] * v[:, 2] - 0.6 * v[:, 1] * v[:, 4] + 0.5 * (v[:, 5] - 0.5) * (v[:, 6] - 0.5)
        )
        return x @ slopes + 0.6 * bends + 0.3 * np.sin(np.pi * v[:, 3]) * v[:, 7]

    return Problem("sparse100", 100, formula)


def switch():
    """Parameters 5 and 6 act in only 14% (9/64) of the grid, and elsewhere look like the idle."""
    slopes = np.r_[1, 0.7, 0.5, 0.35, 0.25, np.random.RandomState(15).normal(0, 0.01, 25)]

    def formula(x):
        first = (x[:, 0] > 0.8) & (x[:, 1] > 0.2) & (x[:, 2] > 0.2)
        second = (x[:, 1] < 0.2) & (x[:, 3] > 0.2) & (x[:, 4] < 0.8)
        return x @ slopes + 2.6 * first * (x[:, 5] - 0.5) + 1.7 * second * (x[:, 6] - 0.5)

    return Problem("switch30", 30, formula)


def power_law():
    """Importances fall as 1 / rank, so there is no gap at any threshold."""
    rng = np.random.RandomState(40)
    size, mix = 1 / np.arange(1, 41), rng.normal(0, 0.11, (40, 40))
    np.fill_diagonal(mix, 0)
    mix *= np.minimum(1, size[:, None] / size)  # No parameter gains much from a stronger one.
    mix *= 0.5 / np.sqrt((mix**2).sum(axis=0) * 5 / 9)

    def formula(x):
        w = 2 * x - 1
        return ((w + 0.3 * w * w) * (1 + 0.6 * w @ mix)) @ size

    return Problem("power40", 40, formula)


def multi_output():
    """Four outputs of unlike scales. Each has its own leader, and they share some parameters."""
    rng = np.random.RandomState(4)
    weights = rng.normal(0, 0.012, (30, 4))
    for output in range(4):
        weights[output, output] = 1
        weights[4 + rng.permutation(12)[:4], output] = [0.5, -0.3, 0.17, 0.06]
    scales = np.array([1, 1e3, 1e-3, 10])
    return Problem("multi30", 30, lambda x: np.exp(1.3 * (x - 0.5) @ weights) * scales)


def bucket():
    """An HBV-like snow, soil and runoff model over 73 five-day steps: mean, peak and low flow."""
    rng, phase = np.random.RandomState(7), np.linspace(0, 2 * np.pi, 73, endpoint=False)
    temperature = 7 - 11 * np.sin(phase + 0.2) + rng.normal(0, 2.5, 73)
    precipitation = rng.gamma(0.8, 16, 73)
    low, high = np.array([
        (-1.5, 1.5), (5, 25), (0.8, 1.2), (0, 0.1), (0, 0.2),  # snow
        (80, 400), (0.4, 1), (1, 5), (0.9, 1.3), (0, 1),  # soil, evaporation, interception
        (2, 12), (10, 60), (0.4, 0.7), (0.1, 0.3), (0.01, 0.1), (0.45, 0.55),  # runoff, start
    ]).T  # fmt: skip

    def formula(x):
        p = np.ascontiguousarray((low + x * (high - low)).T)
        tt, melting, catch, refreezing, holding, fc, lp, beta, pet, leaf, perc, uzl = p[:12]
        k0, k1, k2, start = p[12:]
        snow = water = upper = 0 * tt
        soil, lower, flow = start * fc, 2 / k2, []
        for t, rain in zip(temperature, precipitation, strict=True):
            rain, cold = np.maximum(rain - leaf, 0), t < tt
            snow = snow + cold * rain * catch
            melt = np.clip(melting * (t - tt) * np.where(cold, refreezing, 1), -water, snow)
            snow, water = snow - melt, water + melt + ~cold * rain
            released = np.maximum(water - holding * snow, 0)
            recharge = released * np.minimum(soil / fc, 1) ** beta
            water, soil = water - released, soil + released - recharge
            soil = soil - pet * max(t, 0) * np.minimum(soil / (lp * fc), 1)
            down = np.minimum(perc, upper + recharge)
            upper, lower = upper + recharge - down, lower + down
            quick, slow = k0 * np.maximum(upper - uzl, 0) + k1 * upper, k2 * lower
            upper, lower = upper - quick, lower - slow
            flow.append(quick + slow)
        flow = np.array(flow)
        return np.stack([flow.mean(axis=0), flow.max(axis=0), flow[36:].min(axis=0)], axis=1)

    return Problem("bucket16", 16, formula)


def gated(fraction, share=0.151):
    """Parameter 0 has the given share, but acts in only `fraction` of the grid (in 64ths)."""
    slopes = np.r_[0, 0, 0, 0, 1, 0.5, 0.3, np.random.RandomState(3).normal(0, 0.015, 23)]
    cells = round(64 * fraction)

    def formula(x):
        gate = np.minimum(4 * x[:, 1:4], 3).astype(int) @ [16, 4, 1] < cells
        return x @ slopes + share * 64 / cells * gate * (x[:, 0] - 0.5)

    return Problem(f"gated{cells}_{share}", 30, formula)


SUITE = {
    problem.name: problem
    for problem in (
        morris(),
        sobol_g("g20", [0, 1, 3, 4.5, 6.5, 9, 20, 20] + [99] * 12),
        sobol_g("g50", [0, 0, 0.5, 1, 1, 2, 3, 5, 9, 9] + [24] * 10 + [99] * 30),
        g_star(),
        oakley(),
        bratley(),
        sparse(),
        switch(),
        power_law(),
        multi_output(),
        bucket(),
    )
}
