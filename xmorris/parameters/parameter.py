"""What a parameter is, and the ways to declare a set of them.

A `Parameter` holds bounds and defaults that are arrays as tuples, which cannot change.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..base.checks import (
    MAX_PARAMETERS,
    check_between,
    check_choice,
    check_count,
    check_limit,
    is_number,
)
from ..base.errors import InputError, ParameterError, quoted, spans
from . import distributions

MAX_ARRAY_SIZE = 1_000_000
#: In a table, this starts a cell that holds JSON, because plain text would not read back the same.
JSON_PREFIX = "json:"

Index = tuple[Any, ...]

MAX_TARGET_LENGTH = 1000
_WHOLE = r"\s*(?:[-+]?[0-9]{1,18}\s*)?"
_ENTRY = re.compile(rf"{_WHOLE}(?::{_WHOLE}){{0,2}}")
_STEP = re.compile(r"([^\[\]]+)|\[([^\[\]]*)\]")


def _entry(text: str) -> Any:
    if text.strip() == "...":
        return ...
    if not text.strip() or not _ENTRY.fullmatch(text):
        raise ValueError(text)
    numbers = [int(part) if part.strip() else None for part in text.split(":")]
    if numbers[2:] == [0]:
        raise ValueError(text)
    return slice(*numbers) if len(numbers) > 1 else numbers[0]


def parse_target(target: str) -> list[str | Index]:
    """Split a target into its names and its indices, in order."""
    try:
        if _STEP.sub("", target) or target.strip()[:1] in "[" or len(target) > MAX_TARGET_LENGTH:
            raise ValueError(target)
        steps: list[str | Index] = []
        for name, index in _STEP.findall(target.strip()):
            step = name.strip() or tuple(map(_entry, index.split(",")))
            if isinstance(step, tuple) and isinstance(last := steps[-1], tuple):
                if not all(isinstance(entry, int) for entry in last):
                    raise ValueError(target)
                steps[-1] = last + step  # As in Python, x[1][2] is x[1, 2].
            else:
                steps.append(step)
        return steps
    except ValueError:
        raise InputError(
            f"the target {target!r:.100} cannot be read. Write a variable's name, with any indices "
            "as in Python: 'slatop', 'slatop[4]', 'kmax[:, 1:15]' or 'soil.depth'."
        ) from None


def _check_target(target: Any) -> str | tuple[str, ...] | None:
    """Return a target, or a tuple of several, once each is known to be readable."""
    if target is None:
        return None
    several = isinstance(target, Iterable) and not isinstance(target, str)
    listed = list(target) if several else [target]
    if not listed or not all(isinstance(text, str) and text.strip() for text in listed):
        raise InputError(
            f"`target` is {target!r}, but must be a variable's name, or a list of them."
        )
    for text in listed:
        parse_target(text)
    return tuple(map(str, listed)) if len(listed) > 1 else str(listed[0])


def _is_array(value: Any) -> bool:
    """Return whether a value is a list, or any kind of array with a dimension."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _as_tuples(value: Any) -> Any:
    """Turn nested lists into nested tuples."""
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _numbers(keyword: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:  # Rows of different lengths.
        array = np.empty(0)
    check_limit(f"the size of `{keyword}`", array.size, MAX_ARRAY_SIZE, "Use apply='multiply'.")
    numeric = array.size and array.dtype.kind in "iuf" and not np.ma.is_masked(value)
    if not (numeric and np.isfinite(array).all()):
        raise InputError(f"`{keyword}` is {value!r:.100}, but must hold finite numbers only.")
    return array


def check_default(default: Any) -> Any:
    """Return a default as a Python number, text, boolean or tuple of numbers."""
    if default is None or isinstance(default, str):
        return default if default is None else str(default)
    if isinstance(default, bool | np.bool_):
        return bool(default)
    number = float(default) if is_number(default) and not hasattr(default, "__index__") else default
    return _as_tuples(_numbers("default", number).tolist())


class ParameterList(list["Parameter"]):
    """A list of parameters, with what a design must record about the others.

    ``fixed`` maps a place in the full list to a fixed parameter that was taken out of this one.
    ``left_out`` maps the name of a row that was switched off, or not selected, to what it has of
    ``default``, ``apply`` and ``target``. ``notes`` maps the name of a row to its cells in the
    columns that mean nothing to xmorris, such as ``long_name``.
    """

    def __init__(
        self,
        parameters: Iterable["Parameter"] = (),
        fixed: Mapping[int, "Parameter"] | None = None,
        left_out: Mapping[str, dict[str, Any]] | None = None,
        notes: Mapping[str, dict[str, str]] | None = None,
    ) -> None:
        super().__init__(parameters)
        self.notes = dict(notes or {})
        self.fixed = dict(fixed or {})
        names = {p.name for p in (*self, *self.fixed.values())} if left_out else set()
        self.left_out = {k: v for k, v in (left_out or {}).items() if k not in names}

    @property
    def left_out_defaults(self) -> dict[str, Any]:
        """The default, or None, of each row that was left out."""
        return {name: fields.get("default") for name, fields in self.left_out.items()}

    def with_fixed(self) -> "ParameterList":
        """Put the fixed parameters back in their places."""
        listed = ParameterList(self, left_out=self.left_out, notes=self.notes)
        for place, parameter in sorted(self.fixed.items()):
            listed.insert(place, parameter)
        return listed

    def __add__(self, other: list[Any]) -> "ParameterList":  # type: ignore[override]
        left_out = self.left_out | getattr(other, "left_out", {})
        notes = self.notes | getattr(other, "notes", {})
        return ParameterList([*self, *other], self.fixed, left_out, notes)


#: The ways to apply a value to a parameter file, each with the value that changes nothing.
APPLY = {"set": None, "multiply": 1.0, "add": 0.0}


@dataclass(frozen=True, repr=False)
class Parameter:
    """One input of a model: a range, a distribution or a set of choices.

    Parameters
    ----------
    name : str
        What the model and the results call it.
    lower, upper : float or array, optional
        The range, sampled evenly. With arrays, all elements move together, and the design holds
        the fraction of the way from ``lower`` to ``upper``.
    distribution : optional
        A frozen SciPy distribution, or one in the style of ``scipy.stats.Normal``.
    tail : float
        The probability cut off at each end of ``distribution`` that is infinite.
    integer : bool
        Use whole numbers only.
    choices : sequence, optional
        The only values allowed. Unless all are numbers they have no order, and effects no sign.
    levels : int, optional
        This parameter's number of grid levels, in place of the design's.
    group : str, optional
        Parameters of one group move together, and get one effect.
    units : str, optional
        The units of its values.
    default : optional
        The value that the model gets when the parameter is not screened.
    fixed : bool
        Do not screen it. It then needs only a ``default``.
    apply : {"set", "multiply", "add"}
        Whether the value replaces those in a parameter file, scales them or is added to them.
    target : str or list of str, optional
        What to change in a parameter file, such as ``"kmax[:, 1:15]"``. By default, ``name``.

    Examples
    --------
    >>> import xmorris as xm
    >>> xm.Parameter("albedo", 0.25, 0.35, units="1")
    Parameter('albedo', 0.25, 0.35, units='1')
    >>> xm.Parameter("scheme", choices=["tiedtke", "kain"]).ordered
    False
    """

    name: str
    lower: Any = None
    upper: Any = None
    _: KW_ONLY
    distribution: Any = None
    tail: float = 0.01
    integer: bool = False
    choices: Sequence[Any] | None = None
    levels: int | None = None
    group: str | None = None
    units: str | None = None
    default: Any = field(default=None, compare=False)
    fixed: bool = False
    apply: str = "set"
    target: str | Sequence[str] | None = None
    #: Parameters are equal if they give the same runs, so the default counts only when it is used.
    _used_default: Any = field(default=None, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip() or self.name == "run":
            raise ParameterError(
                f"A parameter cannot be named {self.name!r}. Give it some text other than "
                "'run', which stands for the number of a run."
            )
        try:
            check_between("tail", self.tail, 0, 0.5)
            if self.levels is not None:
                self._set("levels", check_count("levels", self.levels, 2, 2**31 - 1))
            for text in ("group", "units"):
                given = getattr(self, text)
                self._set(text, None if given in (None, "") else str(given))
            self._check_use()
            if _is_array(self.lower) or _is_array(self.upper):
                self._check_arrays()
            elif self.choices is not None:
                self._check_choices()
            elif self.distribution is not None:
                self._check_distribution()
            elif self.has_range or not self.fixed or self.default is None:
                self._check_bounds()
        except InputError as error:
            raise ParameterError(f"Parameter {self.name!r}: {error}") from None

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check_use(self) -> None:
        check_choice("apply", self.apply, APPLY)
        if self.fixed not in (True, False):
            raise InputError(f"`fixed` is {self.fixed!r}. Write fixed=True, and give a `default`.")
        self._set("fixed", bool(self.fixed))
        self._set("target", _check_target(self.target))
        default = check_default(self.default)
        if default is None and self.fixed:
            default = APPLY[self.apply]
        numeric = self.apply != "set" or (self.has_range and self.choices is None)
        if numeric and isinstance(default, str | bool):
            raise InputError(f"`default` is {default!r}, but must be a number.")
        if self.integer and is_number(default) and not default % 1:
            default = int(default)
        self._set("default", default)
        self._set("_used_default", default if self.fixed else None)

    def _check_arrays(self) -> None:
        """Give both bounds the same shape. Single elements may be equal, and then do not vary."""
        if self.integer or self.choices is not None or self.distribution is not None:
            raise InputError(
                "bounds that are arrays are sampled evenly, so they cannot go with `integer`, "
                "`choices` or a distribution. Give each element a parameter with its own `target`."
            )
        low, high = _numbers("lower", self.lower), _numbers("upper", self.upper)
        if low.ndim and high.ndim and low.shape != high.shape:
            raise InputError(
                f"`lower` has the shape {low.shape} and `upper` has {high.shape}. Give both the "
                "same number of values."
            )
        low, high = np.broadcast_arrays(low.astype(float), high.astype(float))
        if (low > high).any():
            raise InputError(
                f"`lower` is above `upper` at the index {spans(np.flatnonzero(low > high), 12)}. "
                "Swap the bounds that are reversed."
            )
        if (low == high).all():
            raise InputError(
                "`lower` equals `upper` everywhere. Widen the range, or mark it `fixed`."
            )
        self._set("lower", _as_tuples(low.tolist()))
        self._set("upper", _as_tuples(high.tolist()))

    def _check_bounds(self) -> None:
        lower, upper = self.lower, self.upper
        if not (is_number(lower) and is_number(upper) and math.isfinite(upper - lower)):
            raise InputError(
                f"`lower` is {lower!r} and `upper` is {upper!r}. Give two finite numbers, or "
                "a `distribution` or `choices`. A fixed parameter needs only a `default`."
            )
        if lower >= upper:
            raise InputError(
                f"`lower` ({lower}) must be below `upper` ({upper}). Swap them if they are "
                "reversed. A parameter that should not vary can be marked `fixed`."
            )
        if self.integer and (lower % 1 or upper % 1):
            raise InputError(f"an integer needs whole bounds, but has {lower} and {upper}.")

    def _check_distribution(self) -> None:
        try:
            usable = distributions.is_distribution(self.distribution)
            usable = usable and not distributions.quantile(self.distribution, 0.5).ndim
            usable = usable and -math.inf < self.bounds[0] < self.bounds[1] < math.inf
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"{distributions.shown(self.distribution)} is not a distribution that spans a "
                "range. Give a SciPy one with valid arguments, such as scipy.stats.norm(0, 1)."
            )
        for given, own in zip((self.lower, self.upper), self.bounds, strict=True):
            if given is not None and not (is_number(given) and math.isclose(given, own)):
                raise InputError(
                    f"the bound {given!r} contradicts the distribution, which spans "
                    f"{self.bounds}. Leave the bounds out, or truncate the distribution."
                )

    def _check_choices(self) -> None:
        if any(other is not None for other in (self.lower, self.upper, self.distribution)):
            raise InputError("`choices` cannot go with bounds or a distribution. Give one only.")
        listed = self.choices if isinstance(self.choices, Sequence | np.ndarray) else ()
        choices = tuple(c.item() if isinstance(c, np.generic) else c for c in listed)
        try:
            distinct = {float(c) if is_number(c) else json.dumps(c) for c in choices}
            json.dumps(choices, allow_nan=False)
        except (TypeError, ValueError):
            distinct = set()
        if isinstance(listed, str) or not 2 <= len(distinct) == len(choices):
            raise InputError(
                f"`choices` is {self.choices!r}, but must list two or more different values that "
                "a file can hold: finite numbers, text, booleans or None. For other objects, "
                "list names and look them up in the model."
            )
        self._set("choices", choices)

    def __repr__(self) -> str:
        parts = [repr(v) for v in (self.name, self.lower, self.upper) if v is not None]
        if self.distribution is not None:
            parts.append(f"distribution={distributions.shown(self.distribution)}")
        shown = ("name", "lower", "upper", "distribution")
        parts += [f"{k}={v!r}" for k, v in self.declared().items() if k not in shown]
        return f"Parameter({', '.join(parts)})"

    def declared(self) -> dict[str, Any]:
        """List the arguments that make this parameter, without those left at their defaults."""
        given = ((f, getattr(self, f.name)) for f in fields(self) if f.init)
        return {f.name: value for f, value in given if value != f.default}

    @property
    def has_range(self) -> bool:
        """Whether it has bounds, a distribution or choices. A fixed parameter may have none."""
        return any(x is not None for x in (self.lower, self.upper, self.distribution, self.choices))

    @property
    def is_array(self) -> bool:
        """Whether its bounds are arrays."""
        return isinstance(self.lower, tuple)

    def model_value(self, value: Any, around_default: bool = False) -> Any:
        """Turn a design's value, or an array of them over runs, into what the model is given.

        With ``around_default``, the fraction 0.5 of bounds that are arrays stands for the default,
        whose elements need not all lie half-way.
        """
        if not self.is_array:
            return value
        low, high = np.array([self.lower, self.upper])
        fraction = np.reshape(value, np.shape(value) + (1,) * low.ndim)
        given = np.where(fraction == 1, high, low + fraction * (high - low))
        return np.where(fraction == 0.5, self.default, given) if around_default else given

    @property
    def ordered(self) -> bool:
        """Whether one value can be called larger than another."""
        return self.choices is None or all(map(is_number, self.choices))

    @cached_property
    def whole(self) -> bool:
        """Whether all the values are whole numbers, by `integer` or by the distribution."""
        if self.distribution is None or self.integer:
            return bool(self.integer)
        discrete = distributions.is_discrete(self.distribution)
        return discrete and not (self._quantile(np.linspace(0, 1, 33)) % 1).any()

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The values at positions 0 and 1."""
        low, high = self.value_at(np.array([0.0, 1.0]))
        return float(low), float(high)

    @property
    def support(self) -> tuple[float, float]:
        """The `bounds`, or the ends of the distribution before its tails are cut off."""
        if self.distribution is None:
            return self.bounds
        low, high = distributions.quantile(self.distribution, np.array([0.0, 1.0]))
        return float(low), float(high)

    @property
    def count(self) -> float:
        """How many values there are: infinitely many for a continuous parameter."""
        if self.choices is not None:
            return len(self.choices)
        return self.bounds[1] - self.bounds[0] + 1 if self.whole else math.inf

    @cached_property
    def _probabilities(self) -> tuple[float, float]:
        open_ended = np.isinf(self.support)
        return self.tail * open_ended[0], 1 - self.tail * open_ended[1]

    @cached_property
    def _sorted_choices(self) -> np.ndarray:
        choices = self.choices or ()
        return np.sort(np.array(choices, float)) if self.ordered else np.arange(len(choices)) * 1.0

    def _quantile(self, fraction: np.ndarray) -> np.ndarray:
        a, b = self._probabilities
        return distributions.quantile(self.distribution, a + fraction * (b - a))

    def value_at(self, fraction: np.ndarray) -> np.ndarray:
        """Find the allowed values that lie some fractions of the way from first to last."""
        if self.choices is not None:
            return self._sorted_choices[np.rint(fraction * (self.count - 1)).astype(int)]
        if self.distribution is not None:
            value = self._quantile(fraction)
        else:
            low, high = np.array([0, 1] if self.is_array else [self.lower, self.upper], float)
            value = np.where(fraction == 1, high, np.minimum(low + fraction * (high - low), high))
        return np.rint(value) + 0.0 if self.whole else value

    def fraction_of(self, value: np.ndarray) -> np.ndarray:
        """Undo `value_at`."""
        if self.choices is not None:
            return np.searchsorted(self._sorted_choices, value) / (self.count - 1)
        if self.distribution is None:
            return self.position_of(value)
        a, b = self._probabilities
        return (self.distribution.cdf(value) - a) / (b - a)

    def position_of(self, value: np.ndarray) -> np.ndarray:
        """Place values in the unit interval: by probability, or else in proportion."""
        if self.distribution is None or self.whole:
            return (value - self.bounds[0]) / (self.bounds[1] - self.bounds[0])
        return self.fraction_of(value)

    def neighbour(self, value: np.ndarray, up: np.ndarray) -> np.ndarray:
        """Step to the next whole number or choice, or stay at a bound."""
        step = np.where(up, 1, -1)
        if self.choices is None:
            return np.clip(value + step, *self.bounds)
        place = np.searchsorted(self._sorted_choices, value) + step
        return self._sorted_choices.take(place, mode="clip")


#: A list of `Parameter`, a mapping from name to bounds or a distribution, or a SALib problem.
Parameters = Iterable[Parameter] | Mapping[str, Any]


def salib_parameter(
    name: str, numbers: Sequence[float], dist: str | None, **more: Any
) -> Parameter:
    """Declare a parameter as SALib does, where ``dist`` says what the ``numbers`` mean."""
    if dist in (None, "unif") and len(numbers) == 2:
        return Parameter(name, *numbers, **more)
    try:
        distribution = distributions.from_salib(dist or "unif", numbers)
    except ParameterError as error:
        raise ParameterError(f"Parameter {name!r}: {error}") from None
    return Parameter(name, distribution=distribution, **more)


def _from_problem(problem: Mapping[str, Any]) -> list[Parameter]:
    names = [str(name) for name in problem["names"]]
    columns: dict[str, Any] = {"num_vars": range(problem.get("num_vars", len(names)))}
    for key in ("bounds", "dists", "groups"):
        given = problem.get(key)
        columns[key] = given if given is not None and len(given) else [None] * len(names)
    for key, column in columns.items():
        if len(column) != len(names):
            raise ParameterError(
                f"The SALib problem has {len(names)} 'names', but {len(column)} for {key!r}. "
                "Give one entry for each name."
            )
    return [
        salib_parameter(name, np.ravel(numbers).tolist(), dist, group=group)
        for name, _, numbers, dist, group in zip(names, *columns.values(), strict=True)
    ]


def _from_entry(name: str, entry: Any) -> Parameter:
    if isinstance(entry, Parameter) and entry.name == name:
        return entry
    if distributions.is_distribution(entry):
        return Parameter(name, distribution=entry)
    if isinstance(entry, tuple | list | np.ndarray) and len(entry) == 2:
        return Parameter(name, *entry)
    raise ParameterError(
        f"Parameter {name!r} is given as {entry!r}, but must be (lower, upper) or a SciPy "
        f"distribution. For a set of values, use Parameter({name!r}, choices=...)."
    )


def all_parameters(parameters: Parameters) -> ParameterList:
    """Accept every way to declare parameters, and check them as a set."""
    if isinstance(parameters, ParameterList):
        parameters = parameters.with_fixed()
    if isinstance(parameters, Mapping):
        if "bounds" in parameters and all(isinstance(n, str) for n in parameters.get("names", [0])):
            listed = _from_problem(parameters)
        else:
            listed = [_from_entry(name, entry) for name, entry in parameters.items()]
    else:
        listed = list(parameters) if isinstance(parameters, Iterable) else [parameters]
    if not listed or not all(isinstance(entry, Parameter) for entry in listed):
        raise ParameterError(
            f"`parameters` is {parameters!r:.200}, but must hold at least one parameter: a list of "
            "Parameter, a mapping from name to (lower, upper) or a distribution, or a SALib "
            "problem. Read a file with read_parameters(path)."
        )
    check_limit("The number of parameters", len(listed), MAX_PARAMETERS, "Screen fewer.")
    repeated = [name for name, n in Counter(p.name for p in listed).items() if n > 1]
    if repeated:
        raise ParameterError(f"Duplicate parameter names: {quoted(repeated)}. Each must be unique.")
    clashes = {p.group for p in listed} & {p.name for p in listed if p.group is None}
    if clashes:
        raise ParameterError(
            f"{quoted(clashes)} names both a group and a parameter outside it. Rename the group, "
            "or put the parameter in it."
        )
    left_out, notes = (getattr(parameters, key, None) for key in ("left_out", "notes"))
    return ParameterList(listed, left_out=left_out, notes=notes)


def as_parameters(parameters: Parameters) -> ParameterList:
    """List the parameters to screen. The list remembers the fixed ones, for the design's record."""
    listed = all_parameters(parameters)
    if all(p.fixed for p in listed):
        raise ParameterError(
            f"Every parameter is fixed: {quoted(p.name for p in listed)}. Free at least one."
        )
    fixed = {place: p for place, p in enumerate(listed) if p.fixed}
    return ParameterList((p for p in listed if not p.fixed), fixed, listed.left_out, listed.notes)
