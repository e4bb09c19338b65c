"""Screen a model round by round, until every parameter is decided."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import xarray as xr

from .base.checks import Seed, seeded
from .base.errors import DesignError, InputError, quoted
from .base.files import PathLike
from .design.trajectory import PerParameter, trajectory_design
from .grid.means import WeightsLike
from .parameters.parameter import Parameters
from .running.evaluation import Evaluator, Model, OnError
from .running.store import Store, is_store
from .schema.designs import declared_difference, distinct_runs, is_design, tidy_design
from .screening.noise import Floor
from .screening.refining import check_refinable, refine_design
from .screening.rounds import SIZES
from .screening.verdicts import THRESHOLD, settle_threshold


def run_rounds(
    design: xr.Dataset,
    store: Store | None,
    run: Callable[[xr.Dataset], Any],
    refine: Callable[[xr.Dataset, Any], xr.Dataset],
    say: Callable[[str], None],
) -> tuple[xr.Dataset, Any]:
    """Run and refine a tidy design in turn, and return the last design and its responses.

    The store records each round before its runs start, so a killed study continues in that round.
    """
    design = store.resume(design) if store else design
    while True:
        responses = run(design)
        refined = refine(design, responses)
        design = store.advance(design, refined) if store else refined
        say(design.attrs.get("statement", ""))
        if design is refined and design.attrs["finished"]:
            return design, responses


def _first_round(
    parameters: Parameters, max_runs: int | None, store: Store | None, **drawing: Any
) -> xr.Dataset:
    """Draw the first design, or take the one that the store has for these parameters."""
    design = trajectory_design(parameters, SIZES[0], **drawing)
    if store and is_store(store.root):
        recorded = store.design()
        if difference := declared_difference(design, recorded):
            raise DesignError(
                f"The store {store.name!r} belongs to another study: {difference}. Use a new store."
            )
        return recorded
    if max_runs is not None and max_runs < len(distinct_runs(design)):
        return trajectory_design(parameters, max_runs=max_runs, **drawing)
    return design


def screen_model(
    model: Model,
    parameters: Parameters | xr.Dataset,
    *,
    threshold: float | None = THRESHOLD,
    max_runs: int | None = None,
    store: PathLike | None = None,
    vectorized: bool = False,
    rng: Seed = None,
    reduce: Callable[[xr.Dataset], Any] | None = None,
    weights: WeightsLike = "auto",
    floor: Floor = None,
    noise: str | None = None,
    on_error: OnError = "raise",
    scheduler: Any = None,
    progress: bool = True,
    levels: PerParameter | None = None,
    jump: PerParameter | None = None,
    constraints: str | Iterable[str] | None = None,
    same_direction: bool | None = None,
    unique: bool | None = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Run a Python model in rounds, until it is clear which parameters to keep and which to fix.

    The first round has three trajectories. `refine_design` chooses each of up to five more.

    Parameters
    ----------
    model : callable
        As for `evaluate`.
    parameters : list of Parameter, mapping, SALib problem or design
        The parameters to screen, or a design to use as the first round.
    threshold, max_runs, weights, floor, noise
        As for `refine_design`.
    store : path, optional
        A folder for the runs and the design. Calling again continues the study, and repeats no
        finished run. With ``on_error="nan"`` it does not repeat the failed runs either.
    vectorized : bool
        Call the model once in each round, with an array over the new runs for each name.
    rng : int or numpy.random.Generator, optional
        The seed. Without one, a seed is drawn. Either way the attribute ``seed`` records it.
    reduce : callable, optional
        Turns the responses into the outputs to judge, as `reduce_time` does.
    on_error, scheduler
        As for `evaluate`.
    progress : bool
        Show progress bars, and print after each round what is decided and what comes next.
    levels, jump, constraints, same_direction, unique
        As for `trajectory_design`.

    Returns
    -------
    design : xarray.Dataset
        Of all the rounds, with the verdicts in the coordinate ``parameter_verdict``.
    responses : xarray.Dataset
        As from `evaluate`, without ``reduce`` applied. `screen_runs` gives the figures behind
        the verdicts.

    Examples
    --------
    >>> import xmorris as xm
    >>> ranges = {"a": (0, 1), "b": (0, 0.01), "c": (0, 0.01)}
    >>> design, responses = xm.screen_model(lambda p: sum(p.values()), ranges, progress=False)
    >>> design.parameter_verdict.values.tolist()
    ['keep', 'fix', 'fix']
    """
    evaluator = Evaluator(model, store, vectorized, on_error, scheduler, progress)
    settle_threshold(threshold, None)
    if reduce is not None and not callable(reduce):
        raise InputError(f"`reduce` is {reduce!r:.60}, but must be a function of the responses.")
    options = {"levels": levels, "jump": jump, "constraints": constraints}
    options |= {"same_direction": same_direction, "unique": unique}
    drawing = {key: value for key, value in options.items() if value is not None}
    given: Any = parameters
    if not is_design(parameters):
        seed = seeded(rng)[1]
        design = _first_round(given, max_runs, evaluator.store, rng=seed, **drawing)
    elif drawing:
        raise InputError(f"{quoted(drawing)} cannot change a given design. Leave it out.")
    else:
        design, given, seed = tidy_design(parameters), None, seeded(rng)[1]
    check_refinable(design, max_runs)
    judging = {"threshold": threshold, "max_runs": max_runs, "weights": weights, "floor": floor}

    def refine(design: xr.Dataset, responses: xr.Dataset) -> xr.Dataset:
        judged = reduce(responses) if reduce else responses
        later = None if rng is None else seed
        return refine_design(design, judged, rng=later, parameters=given, noise=noise, **judging)  # type: ignore[arg-type]

    run = partial(evaluator.run, retry=on_error == "raise")
    return run_rounds(design, evaluator.store, run, refine, print if progress else lambda _: None)
