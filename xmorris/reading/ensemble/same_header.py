"""Describe a file, or a whole run, without parsing it, if a twin has been described before.

Two files are twins if they have the same variables in the same places, and agree in every value
and every global attribute that describing looked at. So their outputs and their history may differ.
"""

import hashlib
import io
import pickle
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...base.formats import CLASSIC
from ..headers import Header, open_header
from ..inventory import Inventory
from ..stored.classic import ClassicHeader
from ..stored.files import File, read_bytes
from ..stored.hdf5 import Partial, hdf5_layouts
from ..stored.sources import Twin

#: So many forms of file are tried for each size or header, and so many sizes or headers are kept.
MOST_TRIED, MOST_KINDS = 4, 100
#: Past these, comparing a NetCDF-4 file is no quicker than parsing it.
MOST_PIECES, MOST_BYTES = 2000, 1_000_000
#: Beside the attributes themselves, checksums and times of writing may differ in so many bytes.
CHECKSUM_BYTES = 64

Extents = list[tuple[int, int]]


class Found(NamedTuple):
    """A file, and the description that was made from its twin ``original``."""

    name: str
    file: File
    inventory: Inventory
    original: File


class _Watched(dict):
    """Attributes that note which of them are looked up."""

    def __init__(self, attrs: dict[str, Any]) -> None:
        super().__init__(attrs)
        self.seen: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.seen.add(key)
        return super().__getitem__(key)

    def __contains__(self, key: Any) -> bool:
        self.seen.add(key)
        return super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        self.seen.add(key)
        return super().get(key, default)

    def pop(self, key: str, *default: Any) -> Any:
        self.seen.add(key)
        return super().pop(key, *default)


def _joined(extents: Extents) -> Extents:
    """Sort stretches of a file, and make one of those that touch."""
    joined: Extents = []
    for offset, size in sorted(extents):
        if joined and sum(joined[-1]) == offset:
            joined[-1] = joined[-1][0], joined[-1][1] + size
        else:
            joined.append((offset, size))
    return joined


def _read(opened: io.FileIO, extents: Extents, shift: int = 0) -> bytes:
    return b"".join([read_bytes(opened, offset + shift, size) for offset, size in extents])


@dataclass
class _Form:
    """Files that are laid out alike, and their descriptions by the values in ``read``."""

    signature: Any
    read: Extents
    described: dict[bytes, Found] = field(default_factory=dict, kw_only=True)

    def digest(self, opened: io.FileIO, file: File) -> bytes:
        return hashlib.sha1(_read(opened, self.read, file.shift)).digest()


@dataclass
class _ClassicForm(_Form):
    attrs: dict[str, Any]

    def matches(self, header: Any) -> bool:
        return all(header.attrs.get(key) == value for key, value in self.attrs.items())

    def learn(self, other: Any) -> bool:
        return True


@dataclass
class _Hdf5Form(_Form):
    """``rest`` holds all the bytes of a file that are no values of variables.

    Those must be equal, but for the ones that have differed between files which parsing showed to
    be twins. As their attributes have the same lengths, such bytes lie in attributes or checksums.
    """

    gaps: Extents
    rest: np.ndarray
    fixed: np.ndarray
    most_free: int

    def _differs(self, rest: np.ndarray) -> np.ndarray:
        return (rest != self.rest) & self.fixed

    def matches(self, opened: Any) -> bool:
        rest = np.frombuffer(_read(opened, self.gaps), np.uint8)
        return rest.size == self.rest.size and not self._differs(rest).any()

    def learn(self, other: Any) -> bool:
        fixed = self.fixed & ~self._differs(other.rest)
        if near := int(np.count_nonzero(~fixed)) <= self.most_free:
            self.fixed = fixed
        return near


def _hdf5_form(
    opened: io.FileIO, header: Any, seen: Collection[str], read: Collection[str]
) -> _Hdf5Form | None:
    file = header.file
    file.layouts = hdf5_layouts(file.path, file.stamp, tuple(header.places.values()))
    extents = _extents(header)
    held = _joined([(file.stamp[0], 0), *(e for each in extents.values() for e in each)])
    ends = [0, *map(sum, held)]
    gaps = [
        (end, offset - end) for end, (offset, _) in zip(ends, held, strict=False) if offset > end
    ]
    if len(gaps) > MOST_PIECES or sum(size for _, size in gaps) > MOST_BYTES:
        return None
    lengths = {
        k: len(v.encode()) if isinstance(v, str) else np.asarray(v).nbytes
        for k, v in header.attrs.items()
    }
    looked_up = {key: header.attrs.get(key) for key in sorted(seen)}
    variables = {name: stored[:3] for name, stored in header.variables.items()}
    # Values that could not be located lie among the other bytes, and must not be taken for free.
    unlocated = {
        n: v.values() for n, v in header.variables.items() if n in read and n not in extents
    }
    facts = (
        variables,
        sorted(header.growing),
        header.places,
        file.layouts,
        lengths,
        looked_up,
        unlocated,
    )
    signature = hashlib.sha1(pickle.dumps((facts, sorted(read), gaps))).digest()
    rest = np.frombuffer(_read(opened, gaps), np.uint8)
    wanted = _joined([extent for name in read for extent in extents.get(name, [])])
    most_free = sum(lengths.values()) + CHECKSUM_BYTES
    return _Hdf5Form(signature, wanted, gaps, rest, np.ones(rest.size, bool), most_free)


def _extents(header: Any) -> dict[str, Extents]:
    layouts = {
        name: (header.file.layouts.get(place), shape)
        for name, (place, shape) in header.places.items()
    }
    return {
        name: layout.extents(shape)
        for name, (layout, shape) in layouts.items()
        if layout is not None and not isinstance(layout, Partial)
    }


def twin_of(inventory: Inventory, name: str, files: dict[str, File]) -> Inventory:
    """Copy a description for other files, which are given by the paths of their originals."""
    outputs, cells = (
        {key: replace(f, source=Twin(f.source, files)) for key, f in fields.items()}
        for fields in (inventory.outputs, inventory.cells)
    )
    copied = {key: getattr(inventory, key).copy() for key in ("coords", "skipped", "attrs")}
    return replace(inventory, name=name, outputs=outputs, cells=cells, **copied)


def _inventory(part: Found | Inventory) -> Inventory:
    if isinstance(part, Found):
        return twin_of(part.inventory, part.name, {part.original.path: part.file})
    return part


class KnownFiles:
    """The NetCDF files and the runs that one ensemble has described so far."""

    def __init__(self) -> None:
        self.forms: dict[Any, list[Any]] = {}
        self.classic: dict[int, Any] = {}
        self.runs: dict[tuple[int, ...], tuple[Inventory, Sequence[Found]]] = {}

    def _kind(self, opened: io.FileIO, file: File) -> tuple[Any, Any]:
        """Give the key of the forms that a file may have, and what to match them with."""
        if read_bytes(opened, 0, 3) != CLASSIC:
            return file.stamp[0], opened
        header = ClassicHeader(opened, file.stamp[0])
        variables = header.variables(self.classic)
        file.shift = variables.start
        return variables.signature, header

    def find(self, path: str, describe: Callable[[Header], Inventory]) -> Found | Inventory:
        """Find a file's twin, or else parse it, which also explains a file that cannot be read."""
        with suppress(OSError, EOFError, ValueError, IndexError), io.FileIO(path) as opened:
            file = File.of(path, opened)
            key, contents = self._kind(opened, file)
            for form in self.forms.get(key, ()):
                if form.matches(contents) and (
                    twin := form.described.get(form.digest(opened, file))
                ):
                    return Found(path, file, twin.inventory, twin.original)
        with open_header(path) as header:
            return self._parse(header, describe)

    def _parse(self, header: Any, describe: Callable[[Header], Inventory]) -> Found | Inventory:
        attrs, read, file = _Watched(header.attrs), set[str](), header.file

        def values(name: str) -> np.ndarray:
            read.add(name)
            return header.variables[name].values()

        watched = {
            n: v._replace(attrs=dict(v.attrs), values=partial(values, n))
            for n, v in header.variables.items()
        }
        inventory = describe(header._replace(attrs=attrs, variables=watched))
        seen, inventory.attrs = set(attrs.seen), dict(inventory.attrs.items())
        if file.was_read or any(output.source.unit for output in inventory.outputs.values()):
            return inventory
        with io.FileIO(file.path) as opened:
            if File.of(file.path, opened).stamp != file.stamp:
                return inventory
            key, contents = self._kind(opened, file)
            extents = _extents(header) if isinstance(contents, ClassicHeader) else {}
            if not isinstance(contents, ClassicHeader):
                form: Any = _hdf5_form(opened, header, seen, read)
            elif read <= extents.keys():
                looked_up = {name: contents.attrs.get(name) for name in seen}
                wanted = _joined([extent for name in read for extent in extents[name]])
                form = _ClassicForm((looked_up, read), wanted, looked_up)
            else:
                form = None
            if form is None:
                return inventory
            form = self._remember(key, form)
            new = Found(header.path, file, inventory, file)
            twin = form.described.setdefault(form.digest(opened, file), new)
        return Found(header.path, file, twin.inventory, twin.original)

    def _remember(self, key: Any, form: Any) -> Any:
        forms = self.forms.pop(key, [])
        same = (known for known in forms if known.signature == form.signature and known.learn(form))
        form = next(same, form)
        self.forms[key] = [form, *(known for known in forms if known is not form)][:MOST_TRIED]
        if len(self.forms) > MOST_KINDS:
            del self.forms[next(iter(self.forms))]
        return form

    def joined(
        self, parts: Sequence[Any], join: Callable[[Sequence[Inventory]], Inventory]
    ) -> Inventory:
        """Describe the files of a run as one. That is done once for runs whose files are twins."""
        if len(parts) == 1 or not all(isinstance(part, Found) for part in parts):
            return join(list(map(_inventory, parts)))
        if (key := tuple(id(part.inventory) for part in parts)) not in self.runs:
            run = join(list(map(_inventory, parts)))
            if any(part.file.was_read for part in parts):  # Then it depends on the outputs' values.
                return run
            self.runs[key] = run, parts
        run, originals = self.runs[key]
        pairs = list(zip(originals, parts, strict=True))
        name = next((new.name for old, new in pairs if old.name == run.name), parts[0].name)
        return twin_of(run, name, {old.file.path: new.file for old, new in pairs})
