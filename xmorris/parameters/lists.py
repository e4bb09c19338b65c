"""A list of parameters that remembers those that were set aside."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .parameter import Parameter


class ParameterList(list["Parameter"]):
    """A list of parameters, with what a design must record about the others.

    ``fixed`` maps a place in the full list to a fixed parameter that was taken out of this one.
    ``left_out`` maps the name of a row that was switched off, or not selected, to what it has of
    ``default``, ``apply`` and ``target``.
    """

    def __init__(
        self,
        parameters: Iterable["Parameter"] = (),
        fixed: Mapping[int, "Parameter"] | None = None,
        left_out: Mapping[str, dict[str, Any]] | None = None,
    ) -> None:
        super().__init__(parameters)
        self.fixed = dict(fixed or {})
        names = {p.name for p in (*self, *self.fixed.values())} if left_out else set()
        self.left_out = {k: v for k, v in (left_out or {}).items() if k not in names}

    @property
    def left_out_defaults(self) -> dict[str, Any]:
        """The default, or None, of each row that was left out."""
        return {name: fields.get("default") for name, fields in self.left_out.items()}

    def with_fixed(self) -> "ParameterList":
        """Put the fixed parameters back in their places."""
        listed = ParameterList(self, left_out=self.left_out)
        for place, parameter in sorted(self.fixed.items()):
            listed.insert(place, parameter)
        return listed

    def __add__(self, other: list[Any]) -> "ParameterList":  # type: ignore[override]
        left_out = self.left_out | getattr(other, "left_out", {})
        return ParameterList([*self, *other], self.fixed, left_out)
