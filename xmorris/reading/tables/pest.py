"""Find the table of parameters in a PEST control file."""

import os
import re

from ...base.errors import ParameterError
from ...base.files import PathLike
from .files import SPACE, decode, read_bytes
from .table import Table

HEADER = ["parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp"]
HEADER += ["scale", "offset", "dercom"]


def read_pest(path: PathLike, limit: int) -> Table | None:
    """Read the section ``* parameter data``. Give None for any other kind of file."""
    name = os.fspath(path)
    data = read_bytes(name, limit)
    if not re.match(rb"(?i)(?:\xef\xbb\xbf)?(?:\s|#[^\n]*\n)*+pcf\b[^\n]*\n(?:\s|#.*\n)*+\*", data):
        return None
    rows, section = {}, ""
    for number, line in enumerate(decode(data, name).split("\n"), 1):
        cells = line.partition("#")[0].split()
        if cells and cells[0].startswith("*"):
            section = " ".join(cells).lstrip("* ").lower()
        # A line of two names says which parameter a tied one follows. ++ starts an option.
        elif section == "parameter data" and len(cells) not in (0, 2) and cells[0][:2] != "++":
            rows[number] = cells
    if not rows:
        raise ParameterError(
            f"{name!r} is a PEST control file with no rows under '* parameter data'. If that "
            "section is external, read the CSV file that it names."
        )
    return Table(name, HEADER, list(rows.values()), list(rows), SPACE)
