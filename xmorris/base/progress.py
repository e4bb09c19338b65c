"""Progress bars that suit a terminal, a notebook and a log file."""

import importlib.util
import sys
from typing import Any

LOG_SECONDS = 60


def progress_bar(
    total: int, description: str, unit: str, shown: bool = True, *, logged: bool = False
) -> Any:
    """Make a tqdm bar on standard error. A log file gets it only if ``logged``, once a minute."""
    notebook = "ipykernel" in sys.modules
    widgets = notebook and importlib.util.find_spec("ipywidgets")
    bar = importlib.import_module("tqdm.auto" if widgets else "tqdm").tqdm
    watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
    seconds = {} if watched else {"mininterval": LOG_SECONDS, "maxinterval": LOG_SECONDS}
    shown = shown and (watched or logged)
    return bar(total=total, desc=description, unit=unit, disable=not (shown and total), **seconds)
