"""Compare and multiply units that are written as text. Nothing is converted but lengths."""

import re
from collections import Counter

_SYMBOLS = {
    "m": "met(er|re)s?",
    "km": "kilomet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ha": "hectares?",
    "s": "sec(ond)?s?",
    "h": "hr|hours?",
    "d": "days?",
    "yr": "years?",
    "K": "kelvins?|deg(rees?)?_?k",
    "degC": "(deg(rees?)?_?|°)(c|celsius)|celsius",
    "rad": "radians?",
    "%": "percent",
    "1": "-|none|unitless|dimensionless|fraction",
}
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2}
_TERM = re.compile(r"(/?)\s*([^\s/*.^\d()+-]+|[\d.]+(?:e[-+]?\d+)?|-)\^?\(?([-+]?\d+)?\)?")
_SUPERSCRIPTS = str.maketrans("⁻¹²³·", "-123 ")


def powers_of(units: object) -> dict[str, int]:
    """Read units such as ``m3/s`` or ``m^3 s-1`` as ``{"m": 3, "s": -1}``."""
    text = str(units).translate(_SUPERSCRIPTS).replace("**", "^").replace(" per ", "/")
    text = re.sub(r"/\s*\(([^)]*)\)", lambda m: "/" + "/".join(m[1].split()), text)
    text = re.sub(r"(?i)\b(deg(?:rees?)?) +(?=[ck])|(?<=[a-z\d])\.(?=[a-z])", _joined, text)
    powers: Counter[str] = Counter()
    for slash, word, power in _TERM.findall(text):
        spelled = (s for s, names in _SYMBOLS.items() if re.fullmatch(names, word.lower()))
        powers[next(spelled, word)] += int(power or 1) * (-1 if slash else 1)
    return {symbol: power for symbol, power in powers.items() if power and symbol != "1"}


def _joined(match: re.Match[str]) -> str:
    """Make one word of ``deg C``, and two of ``m.s``."""
    return match[1] or " "


def product_of(first: object, second: object) -> str:
    """Multiply two units: ``kg m-2 s-1`` and ``m2`` give ``kg s-1``."""
    powers = Counter(powers_of(first))
    powers.update(powers_of(second))
    return " ".join(s + (str(p) if p != 1 else "") for s, p in powers.items() if p) or "1"


def in_metres(units: object, power: int) -> float | None:
    """Give the size of a unit of length (``power`` 1) or area (2) in metres, or else None."""
    powers = powers_of(units)
    if power == 2 and powers == {"ha": 1}:
        return 1e4
    return next((size**power for name, size in _METRES.items() if powers == {name: power}), None)
