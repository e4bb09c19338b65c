"""How a run ended, and the error that reports one that failed."""

import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..base.errors import ResponseError


class RunError(ResponseError):
    """A run of the model failed. The model's own exception is the ``__cause__``.

    Attributes
    ----------
    run : int or None
        The number of the run, if a single one is at fault.
    responses : xarray.Dataset or None
        The runs that had finished, with NaN for all others. None if no run had finished.

    Examples
    --------
    >>> import xmorris as xm
    >>> design = xm.radial_design({"a": (0, 8), "b": (0, 8)}, trajectories=1)
    >>> try:
    ...     xm.evaluate(lambda p: 7 / (p["b"] - 7), design)
    ... except xm.RunError as error:
    ...     error.run, int(error.responses.y.count())
    (2, 2)
    """

    def __init__(
        self, message: str, run: int | None = None, responses: xr.Dataset | None = None
    ) -> None:
        super().__init__(message)
        self.run, self.responses = run, responses


@dataclass
class Outcome:
    """What became of a run. It has finished unless it has an ``error``, or is ``pending``.

    ``output`` is None once it is in a store. A pending run was not started here, or was stopped.
    """

    run: int
    output: xr.Dataset | None = None
    error: str = ""
    cause: BaseException | None = None
    pending: bool = False

    @classmethod
    def of_exception(cls, run: int, cause: BaseException) -> "Outcome":
        """Describe a run that raised."""
        return cls(run, error=f"{type(cause).__name__}: {cause}".removesuffix(": "), cause=cause)

    def __getstate__(self) -> dict[str, Any]:
        """Carry the cause to another process, though pickle drops tracebacks and some errors."""
        if self.cause is None:
            return vars(self)
        import cloudpickle

        try:
            cause = cloudpickle.loads(cloudpickle.dumps(self.cause))
        except Exception:
            cause = RuntimeError(self.error)
        if self.cause.__traceback__ and not cause.__traceback__:
            cause.add_note("In the worker:\n" + "".join(traceback.format_exception(self.cause)))
        return vars(self) | {"cause": cause}


def describe_run(run: int, values: Mapping[Any, Any]) -> str:
    """Name a run for a message: ``Run 3 (albedo=0.3, scheme='kain')``."""
    return f"Run {run} ({', '.join(f'{name}={value!r}' for name, value in values.items())})"
