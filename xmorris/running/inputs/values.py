"""The values of all the parameters in each run, from a design or from a table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...base.errors import InputError, quoted, spans, warn
from ...design.dataset import parameters_of
from ...parameters.parameter import Parameter, ParameterList, Parameters, all_parameters
from ...schema.designs import is_minmax, run_table


@dataclass(frozen=True)
class RunValues:
    """A table with a row per run and a column per screened parameter, and all the parameters."""

    table: pd.DataFrame
    parameters: ParameterList
    around_default: bool = False

    @classmethod
    def of_design(cls, design: xr.Dataset) -> "RunValues":
        """Read the runs of a tidy design."""
        parameters = parameters_of(design, shapes=False).with_fixed()
        return cls(run_table(design), parameters, is_minmax(design))

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, parameters: Parameters | None) -> "RunValues":
        """Check a table of values. Without ``parameters``, each column sets its own name."""
        frame = frame.set_index("run") if "run" in frame else frame
        if frame.empty or frame.index.dtype.kind not in "iu" or not frame.index.is_unique:
            raise InputError(
                "The table of values needs a row for each run, and a different whole number for "
                "each in its index or in a column 'run'. Use reset_index(drop=True)."
            )
        listed = all_parameters(parameters or [Parameter(name, 0, 1) for name in frame])
        free = [p for p in listed if not p.fixed]
        if wrong := [p.name for p in listed if list(frame).count(p.name) != (not p.fixed)]:
            raise InputError(
                "The table of values needs one column for each parameter that is not fixed, and "
                f"none for a fixed one. Check {quoted(wrong)} against its columns, {quoted(frame)}."
            )
        columns = {p.name: _column(p, frame[p.name], parameters is not None) for p in free}
        return cls(pd.DataFrame(columns, frame.index), listed)

    def only(self, runs: Iterable[int] | None) -> "RunValues":
        """Keep some of the runs."""
        if runs is None:
            return self
        runs = list(dict.fromkeys(runs))
        if (unknown := [run for run in runs if run not in self.table.index]) or not runs:
            raise InputError(
                f"`runs` has {quoted(unknown) or 'no run'}, but must list some of the runs "
                f"{spans(self.table.index)}."
            )
        return replace(self, table=self.table.loc[runs])

    def rows(self) -> dict[int, dict[str, Any]]:
        """List the values of the screened parameters, by run."""
        rows: list[Any] = self.table.to_dict("records") or [{}] * len(self.table)
        return dict(zip(self.table.index, rows, strict=True))

    def given(self, row: dict[str, Any]) -> dict[str, Any]:
        """Turn a row into what the model is given: arrays for fractions, and the fixed values."""
        return {
            p.name: as_given(p.default)
            if p.fixed
            else p.model_value(row[p.name], self.around_default)
            for p in self.parameters
            if not p.fixed or p.default is not None
        }

    def columns(self, runs: list[int]) -> dict[str, np.ndarray]:
        """Do as `given` for several runs at once. The first axis of each array is the run."""
        given = self.given({str(name): c.to_numpy() for name, c in self.table.loc[runs].items()})
        return {
            name: value if name in self.table else np.repeat([value], len(runs), axis=0)
            for name, value in given.items()
        }

    def for_python(self) -> "RunValues":
        """Give a value to each fixed parameter without a default, since no file holds one."""
        middles = {p.name: _middle(p) for p in self.parameters if p.fixed and p.default is None}
        if middles:
            warn(
                "These fixed parameters have no default, so the model gets the middle of their "
                f"range: {', '.join(f'{name}={value!r:.40}' for name, value in middles.items())}."
            )
        listed = (
            replace(p, default=middles[p.name]) if p.name in middles else p for p in self.parameters
        )
        return replace(self, parameters=ParameterList(listed))


def _middle(p: Parameter) -> Any:
    if p.choices is not None:
        return sorted(p.choices)[(len(p.choices) - 1) // 2] if p.ordered else p.choices[0]
    value = p.model_value(p.value_at(np.array(0.5))).tolist()
    return int(value) if p.whole else value


def as_given(default: Any) -> Any:
    """Turn a default that lists numbers into an array."""
    return np.array(default) if isinstance(default, list | tuple) else default


def _column(p: Parameter, column: pd.Series, declared: bool) -> pd.Series:
    """Check one parameter's values, and round those of an integer."""
    if p.choices is not None:
        bad, wanted = ~column.isin(p.choices), f"one of {quoted(p.choices)}"
    elif column.dtype.kind not in "iuf" and not declared:
        bad, wanted = column.isna(), "a value"
    else:
        column = pd.to_numeric(column, errors="coerce")
        bad, wanted = ~np.isfinite(column.astype(float)), "a finite number"
        if p.is_array:
            bad, wanted = ~column.between(0, 1), "a fraction from 0 to 1, as its bounds are arrays"
    if bad.any():
        raise InputError(f"In run {bad.idxmax()}, {p.name!r} must be {wanted}. Correct the table.")
    return column.round().astype(np.int64) if p.whole else column
