"""A study in rounds on the 4-level grid, with the package's own rules but without xarray."""

import numpy as np

from xmorris.screening import rounds

from .problems import DELTA, JUMP, LEVELS


def _run(problem, planned, old, generator, failing):
    """Lay out and run a round. `old` holds the start, the turns and the outputs so far."""
    turn = planned.turn
    start = generator.integers(LEVELS, size=turn.shape)
    ends = []
    for row in np.flatnonzero(planned.follows >= 0):
        level, turns, outputs = (part[planned.follows[row]] for part in old)
        step = turns[turn[row].argmax()]
        start[row] = (level + JUMP * ((turns > 0) & (turns < step))) % LEVELS
        ends.append((row, outputs[step - 1 : step + 1]))
    last = turn.max(axis=1)
    trajectory, step = np.nonzero(np.arange(problem.k + 1) <= last[:, None])
    moved = (turn[trajectory] > 0) & (turn[trajectory] <= step[:, None])
    values = problem((start[trajectory] + JUMP * moved) % LEVELS / (LEVELS - 1))
    values[generator.random(len(values)) < failing] = np.nan
    y = np.zeros((len(turn), problem.k + 1, values.shape[1]))
    y[trajectory, step] = values
    for row, known in ends:
        y[row, [0, last[row]]] = known
    y = y[np.arange(len(y))[:, None], np.minimum(np.arange(problem.k + 1), last[:, None])]
    return start, turn, y, planned.purpose, planned.follows


def study(problem, generator, threshold=0.1, failing=0.0):
    """Return the last judgement, the steps behind it, and the numbers of runs and rounds."""
    turn = generator.random((rounds.SIZES[0], problem.k)).argsort(axis=1) + 1
    planned = rounds.Round(turn, np.zeros_like(turn), np.full(len(turn), -1))
    parts, runs, count = None, 0, 0
    while len(planned.turn):
        new = _run(problem, planned, parts and parts[:3], generator, failing)
        parts = [np.concatenate(pair) for pair in zip(parts, new, strict=True)] if parts else new
        runs, count = runs + planned.runs.sum(), count + 1
        start, turn, y, purpose, follows = parts
        change = np.abs(np.diff(y, axis=1, prepend=np.nan)) / DELTA
        size = change[np.arange(len(turn))[:, None], turn]
        failed, fresh, scatter = np.isnan(y[..., 0]), follows < 0, np.ones(problem.k)
        if failed.any():
            moved = (turn[:, None] > 0) & (turn[:, None] <= np.arange(problem.k + 1)[:, None])
            level = (start[:, None] + JUMP * moved) % LEVELS
            scatter = rounds.scatter(level[fresh], failed[fresh])
        steps = rounds.Steps(turn, purpose, size, follows, failed, scatter, np.zeros(1))
        judged = rounds.judge(steps, threshold)
        planned = rounds.plan_round(steps, judged, threshold, count, generator)
    return judged, steps, runs, count
