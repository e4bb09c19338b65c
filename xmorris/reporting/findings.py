"""What a study found: the verdicts and the failed runs, from one pass over the runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..base.errors import quoted, spans
from ..blockwise.plans import Plan, carry_out
from ..responses.causes import plan_failures
from ..responses.suspects import IF_NOT_REAL, short_runs
from ..schema.designs import tidy_design
from ..screening.judging import plan_screen_runs


@dataclass(frozen=True)
class Findings:
    """A tidy design, what `screen_runs` and `failures` say, and each output's ``shares``."""

    design: xr.Dataset
    screened: xr.Dataset
    shares: xr.DataArray
    failures: xr.Dataset

    @property
    def varying(self) -> list[str]:
        """The outputs on which some parameter has an effect."""
        return self.shares["output"].values[(self.shares > 0).any("parameter").values].tolist()

    def about_failures(self, first_run: int) -> str:
        """Give the likely cause of failed runs, and what it means for the verdicts."""
        failures, said = self.failures, [self.failures.attrs["summary"]]
        if len(counted := failures["failed_run"].values[~failures["left_out"].values]):
            said.append(
                "Take care: the verdicts still use the values of run "
                f"{spans(counted + first_run)}. {IF_NOT_REAL}"
            )
        coverage = failures["coverage"].values
        if (short := short_runs(coverage) & (coverage > 0) & ~failures["failed"].values).any():
            runs = np.unique(failures["run"].values[short]) + first_run
            said.append(f"Run {spans(runs)} lacks values that the others have, as after a blow-up.")
        fixed = self.screened["parameter"].values[self.screened["verdict"].values == "fix"]
        if both := sorted({*fixed} & {*failures["parameter"].values[failures["suspected"].values]}):
            said.append(f"If you fix {quoted(both)}, choose values at which the model works.")
        return " ".join(said)


def find(
    design: xr.Dataset,
    responses: Any,
    *others: Plan[Any],
    zero_is_failure: bool = True,
    **screening: Any,
) -> tuple[Findings, list[Any]]:
    """Screen the runs and look for failures. Also carry out ``others``, and give their answers."""
    (screened, shares), failures, *answers = carry_out(
        plan_screen_runs(design, responses, **screening),
        plan_failures(design, responses, zero_is_failure=zero_is_failure),
        *others,
    )
    return Findings(tidy_design(design), screened, shares, failures), answers
