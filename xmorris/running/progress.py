"""The progress bar of a study."""

import sys
from typing import Any

from ..schema.progress import progress_bar


def bar_of_runs(count: int, shown: bool = True) -> Any:
    """Make a bar for a terminal or a notebook. A cluster job's log is spared it."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return progress_bar(count, "Running", "run", shown and watched)
