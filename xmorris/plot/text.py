"""Typeset units, make names safe to draw, and measure and wrap them."""

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

from ..schema.names import UNITS_TEXT

RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "+")
_SYMBOLS = {
    r"deg(?:ree)?s?[_ ]?(?:C|Celsius)|[Cc]elsius": "°C",
    r"deg(?:ree)?s?[_ ]?(?:F|Fahrenheit)": "°F",
    r"deg(?:ree)?s?[_ ]?K|[Kk]elvins?": "K",
    r"degrees?_?(?:N|north)": "°N",
    r"degrees?_?(?:E|east)": "°E",
    r"met(?:er|re)s?": "m",
    r"kilomet(?:er|re)s?": "km",
    r"kilograms?": "kg",
    r"seconds?(?! since)": "s",
    r"percent": "%",
}
_POWER = re.compile(
    r"(?<![\w.])([A-Za-zµμ°]+|\))((?:\^|\*\*)?)[{]?([-+]?\d{1,2})[}]?(?![\w^]|\.\d)"
)
#: The units that take a positive power with no sign before it. So CO2 and H2O stay as they are.
_LENGTHS_AND_TIMES = re.compile(r"[kcdmuµμn]?m|s|h|hr|d|day|yr|K|°C|k?g|h?Pa|W|ft")


def _power(match: re.Match[str]) -> str:
    unit, operator, power = match.groups()
    certain = operator or power.startswith("-") or _LENGTHS_AND_TIMES.fullmatch(unit)
    return unit + power.translate(RAISED) if certain else match[0]


def typeset(units: object) -> str:
    """Write units as a journal prints them. A pure number gives an empty text.

    Examples
    --------
    >>> typeset("m3 s-1"), typeset("W/m^2"), typeset("kg CO2 m**-2"), typeset("degC")
    ('m³ s⁻¹', 'W/m²', 'kg CO2 m⁻²', '°C')
    """
    text = str(units or "").strip()
    if "$" in text:
        return text
    for spelling, symbol in _SYMBOLS.items():
        text = re.sub(rf"(?<![A-Za-z_])(?:{spelling})(?![A-Za-z_])", symbol, text)
    text = re.sub(r"(?<=[A-Za-z\d])\.(?=[A-Za-z]+-?\d)", " ", text)  # As in kg.m-2.s-1.
    return "" if text == "1" else _POWER.sub(_power, text)


SYMBOLS = {
    "mu": "μ",
    "mu_star": "μ*",
    "sigma": "σ",
    "median_abs": "median |effect|",
    "min_abs": "smallest |effect|",
    "max_abs": "largest |effect|",
    "relative_sigma": "σ / μ*",
    "mu_star_se": "standard error of μ*",
    "n_effects": "number of effects",
    "total_index": "total-order index",
    "swing": "swing",
    "low": "change at the minimum",
    "high": "change at the maximum",
}

_MATH_ALLOWED = ContextVar("math_allowed", default=True)
#: Math has no space just inside its dollar signs, and no digit after them, unlike "$5 to $10".
_MATH = re.compile(r"\$[^$\s](?:[^$\n]*[^$\s])?\$(?!\d)")
_DOLLAR = re.compile(r"(?<!\\)\$")
#: A word with the spaces after it. Units and math count as one word.
_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|\[[^]$]{1,16}\]|\S)+\s*|\s+")
#: A piece of a word that is longer than the line: units, math, or a part up to a separator.
_PIECE = re.compile(r"\[[^]$]{1,16}\]|(?:\\\$|\$[^$]*\$|[^\s_.,/-]){1,16}[\s_.,/-]*|.", re.DOTALL)


@functools.lru_cache(maxsize=4096)
def _is_math(text: str) -> bool:
    if "$" not in text or "$" in _MATH.sub("", text) or "\n" in text:
        return False
    try:
        MathTextParser("path").parse(text)
    except (ValueError, RecursionError):
        return False
    return True


@contextmanager
def names_as_text() -> Iterator[None]:
    """Draw every name exactly as it is written, even one that is valid math."""
    token = _MATH_ALLOWED.set(False)
    try:
        yield
    finally:
        _MATH_ALLOWED.reset(token)


def shown(name: object) -> str:
    """Keep valid math such as ``$R_{ref}$``, and escape any other dollar sign.

    What comes back can be joined with other such text.
    """
    text = str(name)
    return text if _MATH_ALLOWED.get() and _is_math(text) else text.replace("$", r"\$")


def plain(text: str) -> str:
    """Undo `shown`, for text that Matplotlib will not draw."""
    return text.replace(r"\$", "$")


def with_units(label: str, attrs: Mapping[Any, Any]) -> str:
    """Add the units of a variable to a label, unless it is a pure number."""
    units = typeset(attrs.get("units") or attrs.get(UNITS_TEXT))
    return f"{label} [{shown(units)}]" if units else label


def height(lines: float, size: str | float = "medium") -> float:
    """Give the height of some lines of text, in inches."""
    return lines * FontProperties(size=size).get_size_in_points() * 1.25 / 72


@functools.lru_cache(maxsize=4096)
def _line_width(line: str, font: FontProperties) -> float:
    return text_to_path.get_text_width_height_descent(line, font, bool(_DOLLAR.search(line)))[0]


def width(texts: Iterable[str], size: str | float = "medium") -> float:
    """Measure the widest line of some `shown` texts, in inches, with a little to spare."""
    font = FontProperties(size=size)
    widths = [_line_width(line, font) for text in texts for line in text.splitlines() if line]
    return 1.05 * max(widths, default=0) / 72


def wrap(text: str, inches: float, size: str | float = "medium") -> str:
    """Break `shown` text into lines that fit a width, but never within math."""
    lines = []
    for paragraph in text.split("\n"):
        lines.append("")
        for word in _WORD.findall(paragraph):
            for piece in [word] if width([word.rstrip()], size) <= inches else _PIECE.findall(word):
                if lines[-1] and width([(lines[-1] + piece).rstrip()], size) > inches:
                    lines.append("")
                lines[-1] += piece
    return "\n".join(line.rstrip() for line in lines)
