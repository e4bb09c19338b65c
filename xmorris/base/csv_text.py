"""The rules of CSV that the readers and the writers of tables share."""

import re

_PLAIN = re.compile(r"""[^\s,;|"#!]*(?<!')""")
#: What a spreadsheet would run, also behind apostrophes, so that adding one can be undone.
FORMULA = re.compile(r"'*(?:\s*[=+\-@]|[\t\r])")


def join(cells: list[str]) -> str:
    """Make a line of commas that `split` turns back into the cells."""
    return ",".join(c if _PLAIN.fullmatch(c) else '"' + c.replace('"', '""') + '"' for c in cells)


def key(name: str) -> str:
    """Reduce a column's name to lower-case letters and digits, less any units in brackets."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\W_]", "", name.casefold())
