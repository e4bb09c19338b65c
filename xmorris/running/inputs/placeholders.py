"""Fill placeholders such as ``{albedo}`` and ``{run:03d}`` in a template or a command."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ...base.errors import InputError

#: Python's format specifications, less those that begin with a space: YAML has ``{run: 3}``.
_FORMAT = r"(?:[^{}\s]?[<>=^])?[-+]?#?[0-9]*[,_]?(?:\.[0-9]+)?[deEfFgGs%]?"
_ANY = re.compile(rf"(?<!\$)\{{([\w.-]+)(?::{_FORMAT})?\}}")


class Placeholders:
    """The placeholders of some names. All other braces are ordinary text."""

    def __init__(self, names: Iterable[str]) -> None:
        known = "|".join(map(re.escape, names))
        self.pattern = re.compile(rf"(?<!\$)\{{({known})(?::({_FORMAT}))?\}}")

    def found_in(self, texts: Iterable[str]) -> dict[str, str]:
        """Map each placeholder in some texts, as it is written, to its name."""
        return {match[0]: match[1] for text in texts for match in self.pattern.finditer(text)}

    def unknown_in(self, texts: Iterable[str]) -> dict[str, str]:
        """Do as `found_in` for the words in braces that are no known name."""
        matches = (match for text in texts for match in _ANY.finditer(text))
        return {match[0]: match[1] for match in matches if not self.pattern.fullmatch(match[0])}

    def misspelt(self, texts: Iterable[str], unused: Iterable[str]) -> Iterator[str]:
        """Describe the words in braces that are close to the name of an unused parameter."""
        known = {name.casefold(): name for name in unused}
        for written, word in self.unknown_in(texts).items():
            for close in difflib.get_close_matches(word.casefold(), known, 1, 0.75):
                yield (
                    f"{written!r} names no parameter, and {known[close]!r} is used nowhere. "
                    f"Write {{{known[close]}}} where its value belongs."
                )

    def fill(self, text: str, values: Mapping[str, Any]) -> str:
        """Replace the placeholders. An array becomes its numbers, with commas between them."""

        def text_of(match: re.Match[str]) -> str:
            value = values[match[1]]
            items = value.ravel().tolist() if isinstance(value, np.ndarray) else [value]
            try:
                return ", ".join(format(item, match[2] or "") for item in items)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"{match[0]!r} cannot show the value {value!r:.100} ({error}). Change the "
                    f"format, or write {{{match[1]}}}."
                ) from error

        return self.pattern.sub(text_of, text)
