"""The rules by which a study in rounds judges its parameters, and chooses the next steps.

Everything here works on plain arrays. A factor is a parameter, or a group that moves as one.
docs/rounds.md explains the method.
"""

from dataclasses import dataclass

import numpy as np

from ..schema.designs import FOLLOW_UP, ORDINARY, POOLED
from .figures import FEWEST_EFFECTS
from .noise import within_noise

#: The number of trajectories that each round may bring the study to.
SIZES = (3, 6, 10, 18, 30, 45)
#: Either verdict is right for a share within this factor of the threshold.
ZONE = 1.5
#: How many standard errors the bounds of a share lie below and above it.
BELOW, ABOVE = 1.645, 2.0
#: The one-sided level of the lower bound. The upper bound is more cautious.
CONFIDENCE = 0.95
#: A kept factor is stepped this often, unless the relative error of its mu* is this small before.
STEPS_TO_KEEP, SMALL_ERROR = 10, 0.3
#: A fixed factor is stepped this often, so that an effect in a small part of the space shows.
STEPS_TO_FIX = 30
#: A pooled step may be followed up if its effect is over this many thresholds.
LARGE_EFFECT = 2.0
#: A factor is not fixed, or not even stepped again, if chance explains its failures this rarely.
SUSPECT, CERTAIN = 0.02, 1e-4
#: More broken steps than this share are never put down to chance.
MOST_BY_CHANCE = 0.25
#: An output's leader is stepped again while its variance is over this share of an open factor's.
LEADER_VARIANCE = 0.15


@dataclass(frozen=True)
class Steps:
    """What the runs so far have shown.

    ``turn[trajectory, factor]`` is the step in which a factor moves, or 0. ``purpose`` says what
    that step is for, and ``size[trajectory, factor, output]`` is the magnitude of its effect, or
    NaN. ``follows[trajectory]`` is the trajectory whose pooled step a follow-up repeats, or -1.
    ``failed[trajectory, step]`` marks failed runs. ``scatter[factor]`` is what `scatter` gives
    for them, and ``floor[factor, output]`` is the mu* of noise.
    """

    turn: np.ndarray
    purpose: np.ndarray
    size: np.ndarray
    follows: np.ndarray
    failed: np.ndarray
    scatter: np.ndarray
    floor: np.ndarray

    @property
    def worked(self) -> float:
        """The share of the steps that gave an effect. Below 0.4, more runs are no remedy."""
        usable = ~np.isnan(self.size)
        usable = usable[..., usable.any(axis=(0, 1))].all(axis=2)
        return float(max(usable[self.turn > 0].mean(), 0.4))


@dataclass(frozen=True)
class Judgement:
    """The figures over ``(factor, output)``, and what follows from them for each factor.

    ``count`` is the number of steps that gave an effect, pooled ones included. ``variance`` is
    that of mu* over its square. ``weak`` factors may be pooled, ``unclear`` ones need steps of
    their own, and ``breaks`` marks those whose steps break the model.
    ``unexplained[trajectory, factor]`` marks the pooled steps to follow up.
    """

    share: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    variance: np.ndarray
    noisy: np.ndarray
    keeps: np.ndarray
    count: np.ndarray
    fix: np.ndarray
    weak: np.ndarray
    breaks: np.ndarray
    unclear: np.ndarray
    unexplained: np.ndarray

    @property
    def keep(self) -> np.ndarray:
        """The factors that some output keeps."""
        return np.asarray(self.keeps.any(axis=1))


def _moments(size: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give the count, the mean and its relative variance along the first axis, without NaN.

    The variance is as if two more effects had been seen, each as far from the mean as 0 is. A few
    effects that happen to agree then do not give a narrow interval.
    """
    known = ~np.isnan(size)
    count = known.sum(axis=0)
    mean = np.where(known, size, 0).sum(axis=0) / np.maximum(count, 1)
    ratio = np.where(known & (mean > 0), size / np.where(mean > 0, mean, 1), 1)
    return count, mean, (((ratio - 1) ** 2).sum(axis=0) + 2) / np.maximum(count * (count + 1), 1)


def _with_follow_ups(steps: Steps, values: np.ndarray) -> np.ndarray:
    """Put the values of follow-up steps in the place of the pooled steps that they repeat."""
    values = values.copy()
    for t in np.flatnonzero(steps.follows >= 0):
        members = steps.turn[t] > 0
        values[steps.follows[t], members] = values[t, members]
    return values


def scatter(position: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Give the chance that random failures lie in as narrow a range of each parameter as these do.

    ``position`` is over ``(trajectory, step, parameter)``. Each trajectory counts as one failure.
    """
    if not failed.any():
        return np.ones(position.shape[-1])
    low, high = position[failed].min(axis=0), position[failed].max(axis=0)
    inside = ((position >= low) & (position <= high)).mean(axis=(0, 1))
    return inside ** (failed.any(axis=1).sum() - 1)


def _blame(steps: Steps, pooled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the steps between a working and a failed run, and how likely their number is by chance.

    The first chance counts only a factor's own steps, and the second its ``pooled`` steps too.
    The rate of chance failures comes from failed runs between two that worked: a parameter that
    breaks the model breaks the following runs of its trajectory as well.
    """
    failed, moved = steps.failed, steps.turn > 0
    if not failed.any():
        return np.zeros(moved.shape, bool), np.ones(moved.shape[1]), np.ones(moved.shape[1])
    from scipy.special import bdtrc

    inner = np.arange(1, failed.shape[1] - 1) < steps.turn.max(axis=1, keepdims=True)
    inner &= ~failed[:, :-2] & ~failed[:, 2:]
    lone = (inner & failed[:, 1:-1]).sum()
    allowed = lone + np.sqrt(max(lone - 1, 0)) + 0.005  # About one standard error more than seen.
    rate = min(2 * allowed / (inner.sum() + 10), MOST_BY_CHANCE)
    start, end = (np.take_along_axis(failed, steps.turn - back, axis=1) for back in (1, 0))
    broken, tried = (
        _with_follow_ups(steps, moved & marks) & (steps.follows < 0)[:, None]
        for marks in (start != end, ~(start & end))
    )
    own, every = (
        bdtrc((broken & among).sum(axis=0) - 1, (tried & ~(broken & ~among)).sum(axis=0), rate)
        for among in (~pooled, np.True_)
    )
    own, every = (np.where(p < 1, p * steps.scatter, 1) for p in (own, every))
    return broken, own, every


def judge(steps: Steps, threshold: float) -> Judgement:
    """Estimate each factor's share of the largest mu*, and decide what can be decided."""
    moved = steps.turn > 0
    pooled = _with_follow_ups(steps, moved & (steps.purpose == POOLED))
    planned = (moved & (steps.purpose == ORDINARY))[..., None]
    size = _with_follow_ups(steps, steps.size)
    size[(steps.purpose == FOLLOW_UP) | ~moved] = np.nan
    shared = pooled[..., None] & ~np.isnan(size)

    # Members move in random directions, so on average a pooled step has at least the effect of
    # each. Counting it as each member's own effect gives an upper bound of mu*.
    count, most, most_variance = _moments(size)
    _, typical, typical_variance = _moments(np.where(planned, size, np.nan))
    n_shared, in_pool, _ = _moments(np.where(shared, size, np.nan))
    _, mean, variance = _moments(np.where(shared, np.minimum(typical, in_pool), size))
    guessed = n_shared * np.minimum(typical, in_pool) / np.where(mean > 0, count * mean, 1)
    variance = variance + guessed**2 * typical_variance

    leader = mean.argmax(axis=0), np.arange(mean.shape[1])
    varies = mean[leader] > 0
    top = np.where(varies, mean[leader], 1)
    share, error = mean / top, np.sqrt(variance + variance[leader])
    lower = share * np.exp(-BELOW * error)
    upper = most / top * np.exp(ABOVE * np.sqrt(most_variance + variance[leader]))
    upper = np.clip(upper, share, 1)
    noisy = within_noise(mean, steps.floor, count - n_shared)
    keeps = (share >= threshold) & (lower > threshold / ZONE) & ~noisy & (count >= FEWEST_EFFECTS)

    broken, own_chance, chance = _blame(steps, pooled)
    present = count.max(axis=0) > 0
    count = count[:, present].min(axis=1) if present.any() else count[:, 0]
    below = (share < threshold).all(axis=1) & (own_chance >= SUSPECT) & varies.any()
    bounded = upper < ZONE * threshold
    fix = below & bounded.all(axis=1) & (count >= STEPS_TO_FIX) & (chance >= SUSPECT)
    likely = bounded | (share * np.exp(ABOVE * error) < ZONE * threshold)
    weak = below & likely.all(axis=1) & (count >= 2)
    large = (size > LARGE_EFFECT * threshold * top) & ~within_noise(size, steps.floor, 1)
    unexplained = (large & ~bounded).any(axis=2) | (broken & (chance < SUSPECT))
    keep = keeps.any(axis=1)
    unexplained &= pooled & ~keep & (own_chance >= SUSPECT)
    weak &= (count < STEPS_TO_FIX) | bounded.all(axis=1) | unexplained.any(axis=0)
    drowned = (noisy | (bounded & (share < threshold))).all(axis=1) & noisy.any(axis=1)
    hopeless = (own_chance < CERTAIN) | (drowned & (count >= STEPS_TO_FIX)) | ~varies.any()
    unclear = ~(keep | weak | (hopeless & (moved.sum(axis=0) >= STEPS_TO_KEEP)))
    breaks = np.minimum(own_chance, chance) < SUSPECT
    return Judgement(
        share, lower, upper, variance, noisy, keeps, count, fix, weak, breaks, unclear, unexplained
    )


@dataclass(frozen=True)
class Round:
    """The trajectories to add, follow-ups first, described as in `Steps`."""

    turn: np.ndarray
    purpose: np.ndarray
    follows: np.ndarray

    @property
    def runs(self) -> np.ndarray:
        """The new runs in each trajectory. Both ends of a follow-up have been run already."""
        return self.turn.max(axis=1, initial=0) + np.where(self.follows < 0, 1, -1)

    def within(self, budget: float) -> np.ndarray:
        """Mark the trajectories that a budget of runs pays for, taking them in order."""
        fits = np.zeros(len(self.turn), bool)
        for t, cost in enumerate(self.runs):
            fits[t] = cost <= budget
            budget -= cost * fits[t]
        return fits


def _steps_short(steps: Steps, judged: Judgement, threshold: float) -> np.ndarray:
    """Count the steps that each kept or weak factor still needs, allowing for failed runs."""
    short = np.where(judged.keep, STEPS_TO_KEEP, STEPS_TO_FIX) - judged.count
    precise = (judged.lower > ZONE * threshold) & (judged.variance < SMALL_ERROR**2)
    short[(judged.keeps & precise).any(axis=1)] = 0
    if (worked := steps.worked) < 1:
        short = np.where(short > 0, np.ceil((short + 2) / worked), 0).astype(int)
    return short.clip(0) * (judged.keep | judged.weak)


def _stage(steps: Steps, rounds: int) -> tuple[int, int]:
    """Give the place of the next round in `SIZES`, and the trajectories that gave effects."""
    done = round((steps.follows < 0).sum() * steps.worked)
    return max(rounds, int(np.searchsorted(SIZES, done, "right"))), done


def _wanted(steps: Steps, judged: Judgement, threshold: float, rounds: int) -> np.ndarray:
    """Count the steps that each factor should take in the next round."""
    stage, done = _stage(steps, rounds)
    if stage >= len(SIZES):
        return np.zeros(len(judged.keep), int)
    short = _steps_short(steps, judged, threshold)
    if not (judged.unclear | (judged.keep & (short > 0))).any():
        stage = max(stage, SIZES.index(STEPS_TO_FIX))  # Only pooled steps are left.
    room = max(SIZES[stage] - done, 1)
    # Pooled steps should end before the last round, which may have to follow some of them up.
    short = short if SIZES[stage] >= STEPS_TO_FIX else np.minimum(short, room)
    wanted = np.where(judged.unclear, room, short)
    # A share is only as sure as the largest mu*, so step the leader of each output in question.
    leaders = judged.share.argmax(axis=0)
    unsure = judged.variance[leaders, np.arange(len(leaders))] > LEADER_VARIANCE * judged.variance
    doubted = judged.unclear[:, None] & (judged.upper >= threshold) & unsure
    wanted[leaders[doubted.any(axis=0)]] = room
    return wanted


def _pool_count(share: np.ndarray, threshold: float) -> int:
    """Count the pools among which some weak factors give only small effects."""
    return max(int(np.ceil((share**2).sum(axis=0).max() / threshold**2)), 1)


def runs_to_finish(steps: Steps, judged: Judgement, threshold: float, rounds: int) -> int:
    """Estimate the runs that the remaining rounds will take, to two digits."""
    stage, done = _stage(steps, rounds)
    runs = (judged.unexplained.sum() if rounds < len(SIZES) else 0) * 1.0
    if stage < len(SIZES):
        # An open factor most often takes two more rounds, and may then still need to be pooled.
        alone = max(SIZES[min(max(stage + 1, 3), len(SIZES) - 1)] - done, 1) * judged.unclear
        short = _steps_short(steps, judged, threshold)
        pooled = short[judged.weak].max(initial=0)
        runs += alone.sum() + short[judged.keep].sum() + max(alone.max(), short.max())
        runs += pooled * _pool_count(judged.share[judged.weak], threshold)
    return int(float(f"{runs:.2g}"))


def plan_round(
    steps: Steps, judged: Judgement, threshold: float, rounds: int, generator: np.random.Generator
) -> Round:
    """Choose the steps that follow ``rounds`` rounds. There are none if the study is finished."""
    wanted = _wanted(steps, judged, threshold, rounds)
    trajectory, factor = np.nonzero(judged.unexplained & (rounds < len(SIZES)))
    repeated = sorted({*zip(trajectory, steps.turn[trajectory, factor], strict=True)})
    turn = np.zeros((len(repeated) + wanted.max(), len(wanted)), int)
    purpose = np.full(turn.shape, ORDINARY, np.int8)
    for row, (t, step) in enumerate(repeated):
        members = steps.turn[t] == step
        turn[row, members], purpose[row] = generator.permutation(members.sum()) + 1, FOLLOW_UP
    for number, row in enumerate(range(len(repeated), len(turn))):
        moving = wanted > number
        weak = moving & judged.weak
        label = np.arange(len(wanted)) + len(wanted)
        label[weak] = generator.permutation(weak.sum()) % _pool_count(judged.share[weak], threshold)
        _, step, members = np.unique(label[moving], return_inverse=True, return_counts=True)
        turn[row, moving] = generator.permutation(len(members))[step] + 1
        purpose[row, moving] = np.where(members[step] > 1, POOLED, ORDINARY)
    follows = np.array([t for t, _ in repeated] + [-1] * wanted.max(), int)
    return Round(turn, purpose, follows)
