"""Progress bars that suit a terminal, a notebook and a log file."""

import html
import sys
from typing import Any

LOG_SECONDS = 60


def _in_notebook() -> bool:
    """Tell whether this is a Jupyter kernel. Spyder uses one too, but cannot update a display."""
    shell = sys.modules["IPython"].get_ipython() if "ipykernel" in sys.modules else None
    return hasattr(shell, "kernel") and "spyder_kernels" not in sys.modules


class _NotebookBar:
    """Shows the line that tqdm writes as an HTML bar. It needs no widgets, and is saved too."""

    def __init__(self) -> None:
        self.handle: Any = None
        self.bar: Any = None

    def write(self, line: str) -> None:
        from IPython.display import display

        if not (line := line.strip()) or self.bar is None:
            return
        meter = f'<progress value="{self.bar.n}" max="{self.bar.total}"></progress>'
        bundle = {"text/plain": line, "text/html": f"{meter} {html.escape(line)}"}
        if self.handle is None:
            self.handle = display(bundle, raw=True, display_id=True)
        else:
            self.handle.update(bundle, raw=True)


def progress_bar(
    total: int, description: str, unit: str, shown: bool = True, *, logged: bool = False
) -> Any:
    """Make a tqdm bar. A log file gets one only if ``logged``, and then once a minute."""
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    options: dict[str, Any] = {"total": total, "desc": description, "unit": unit}
    options["disable"] = not (shown and total and (watched or logged))
    if _in_notebook():
        words = "{desc}: {n} of {total} {unit}s [{elapsed}, {remaining} left{postfix}]"
        output = _NotebookBar()
        output.bar = tqdm(file=output, bar_format=words, position=0, **options)
        output.bar.refresh()
        return output.bar
    seconds = {} if watched else {"mininterval": LOG_SECONDS, "maxinterval": LOG_SECONDS}
    return tqdm(**options, **seconds)
