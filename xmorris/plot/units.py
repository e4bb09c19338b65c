"""Typeset CF units in Unicode: ``m3 s-1`` becomes ``m³ s⁻¹``."""

import re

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
_WORD = re.compile(r"(?<![\w.])([A-Za-zµμ°]+|\))((?:\^|\*\*)?)[{]?([-+]?\d{1,2})[}]?(?![\w^]|\.\d)")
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
    return "" if text == "1" else _WORD.sub(_power, text)
