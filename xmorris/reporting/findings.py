"""What a study found: the verdicts and the failed runs, from one pass over the runs."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..base.errors import spans
from ..blockwise.plans import Plan, carry_out
from ..running.failures import plan_failures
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
        """Give the likely cause of failed runs, and name those that still count in the verdicts."""
        counted = self.failures["failed_run"].values[~self.failures["left_out"].values]
        if not len(counted):
            return self.failures.attrs["summary"]
        return (
            f"{self.failures.attrs['summary']} Take care: the verdicts still use the values of run "
            f"{spans(counted + first_run)}. If those are not real results, leave them out with "
            "--drop-runs, or set them to NaN."
        )


def find(
    design: xr.Dataset, responses: Any, *others: Plan[Any], **screening: Any
) -> tuple[Findings, list[Any]]:
    """Screen the runs and look for failures. Also carry out ``others``, and give their answers."""
    (screened, shares), failures, *answers = carry_out(
        plan_screen_runs(design, responses, **screening), plan_failures(design, responses), *others
    )
    return Findings(tidy_design(design), screened, shares, failures), answers
