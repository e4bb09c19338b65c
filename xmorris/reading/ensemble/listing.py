"""Find the files of each run, from a template, a glob, a folder, a list or a mapping."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np

from ...base.errors import FileError, InputError, ResponseError, quoted
from ...base.formats import SUFFIXES, is_netcdf, is_zarr
from ...responses.run_numbers import numbers_in, run_numbers
from ...schema.names import RECORD
from ..saved import listed_files

#: The files of each run, by the number that the files give it.
Listing = dict[int, list[str]]

_FIELD = r"\{run(?::(0?[0-9]*d?))?\}"


def _text(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"`files` holds a {type(path).__name__}, but must be a template such as "
            "'runs/run_{run}.nc', a glob, a path, a list of paths, or a mapping from run to paths. "
            "For responses that are open already, use unstack_runs."
        )
    return os.path.expanduser(os.fspath(path))


def _several(files: Any) -> list[Any]:
    lone = isinstance(files, str | os.PathLike) or not isinstance(files, Iterable)
    return [files] if lone else sorted(files, key=str) if isinstance(files, Set) else list(files)


def _expand(path: str) -> list[str]:
    """List what a glob matches, or a folder's NetCDF files, or else its tables.

    Any other name stands for itself.
    """
    if os.path.isfile(path):
        return [path]
    if stored := listed_files(Path(path)):
        return list(map(str, stored))
    if os.path.isdir(path) and not is_zarr(path):
        names = sorted(name for name in os.listdir(path) if not name.startswith("."))
        paths = [os.path.join(path, name) for name in names]
        tables = [p for p in paths if p.lower().endswith((".csv", ".tsv", ".txt", ".dat"))]
        named = [p for p in paths if p.lower().endswith((*SUFFIXES, ".zarr"))]
        # WRF's files have no suffix, and those of Exodus II have several.
        return named or list(filter(is_netcdf, sorted({*paths} - {*tables}))) or tables or [path]
    if os.path.exists(path):
        return [path]
    found = glob.glob(path, recursive=True) or glob.glob(path.replace("[", "[[]"), recursive=True)
    return [name for match in sorted(found) for name in _expand(match)] or [path]


def _from_template(template: str) -> Listing:
    template = re.sub("/+", "/", template)
    tokens = re.findall(rf"({_FIELD}|\*+|.)", template, re.DOTALL)
    wild = [token[0] in "*?" for token, _ in tokens]
    pattern, expression, specs = "", "", []
    for i, (token, spec) in enumerate(tokens):
        if token.startswith("{run"):  # A wildcard beside the number must not take its digits.
            before, after = (
                "(?<![0-9])" * (i > 0 and wild[i - 1]),
                "(?![0-9])" * any(wild[i + 1 : i + 2]),
            )
            pattern, expression = (
                pattern + "[0-9 ]*",
                f"{expression}{before}( *[0-9]{{1,18}}){after}",
            )
            specs.append(spec)
        elif wild[i]:
            pattern, expression = pattern + token[0], expression + "[^/]" + "*" * (token != "?")
        else:
            pattern, expression = pattern + glob.escape(token), expression + re.escape(token)
    listing = defaultdict(list)
    for path in sorted(glob.glob(pattern)):
        texts = match.groups() if (match := re.fullmatch(expression, path)) else ()
        fits = all(not s or format(int(t), s) == t for t, s in zip(texts, specs, strict=False))
        if fits and len(set(map(int, texts))) == 1:
            listing[int(texts[0])].append(path)
    for number, paths in listing.items():
        if len(paths) > 1 and not any(wild):
            raise ResponseError(
                f"{quoted(paths)} are all run {number}. Keep one, or say how many digits the "
                "number has, as in {run:03d}."
            )
    if not listing:
        raise FileError(
            f"No file matches {template!r} from the folder {os.getcwd()!r}. Check the path, and "
            "that {run} stands where the run's number is."
        )
    return {n: [name for path in paths for name in _expand(path)] for n, paths in listing.items()}


def _from_store(store: str) -> Listing:
    """List the finished runs of a store. Each is a file, or a folder with its list of files."""
    listing = {}
    for path in sorted(Path(store).glob("run_*")):
        if number := re.fullmatch(r"run_(\d+)(\.nc)?", path.name):
            listing[int(number[1])] = [
                str(p) for p in ([path] if number[2] else listed_files(path))
            ]
    if not any(listing.values()):
        raise FileError(f"The store {store!r} holds no finished run. Run the study first.")
    return {number: paths for number, paths in listing.items() if paths}


def _by_order(entries: Sequence[list[str]], runs: np.ndarray) -> Listing:
    if len(entries) != runs.size:
        raise ResponseError(
            f"The design has {runs.size:,} runs, but `files` lists {len(entries):,}, and their "
            "names do not say which run each is. Give a mapping from run to files, or a template "
            "with {run}."
        )
    return {run: paths for run, paths in zip(runs.ravel().tolist(), entries, strict=True) if paths}


def _by_name(paths: list[str], runs: np.ndarray, ordered: bool) -> Listing:
    """Go by the numbers in the names. A list's order counts only if they plainly are no runs."""
    numbers = numbers_in([re.sub(r"\.[A-Za-z]\w*$", "", path) for path in paths], runs)
    if numbers is None and not ordered:
        raise ResponseError(
            f"The names of {quoted(paths, 3)} do not say which run each is. Write {{run}} where "
            "the number is, as in 'run_{run}/*.nc', or give a list in the order of the runs."
        )
    if numbers is None:
        return _by_order([[path] for path in paths], runs)
    foreign = not np.isin(numbers, runs).any() and (np.diff(numbers) > 0).all()
    if ordered and foreign and len(paths) == runs.size:
        return _by_order([[path] for path in paths], runs)
    listing = defaultdict(list)
    for number, path in zip(numbers.tolist(), paths, strict=True):
        listing[number].append(path)
    return dict(listing)


def _paths_of(entry: Any) -> list[str]:
    return [] if entry is None else [n for path in _several(entry) for n in _expand(_text(path))]


def find_files(files: Any, runs: np.ndarray, *, joint: bool) -> Listing | list[str]:
    """List the files of each run, or else the files that hold all ``runs`` together.

    It is the latter for one lone file, and for any plain paths if they are ``joint``.
    """
    if isinstance(files, Mapping) and not hasattr(files, "dims"):
        numbers = run_numbers(np.array(list(files), object), "`files`").tolist()
        if len(set(numbers)) < len(numbers):
            raise ResponseError(
                f"`files` names a run twice among {quoted(files)}. Keep one of each."
            )
        listed = zip(numbers, map(_paths_of, files.values()), strict=True)
        return {number: paths for number, paths in listed if paths}
    entries = [files] if hasattr(files, "dims") else _several(files)
    if not entries:
        raise FileError("`files` is empty. If it comes from a glob, check the pattern.")
    if any(entry is None or isinstance(entry, list | tuple) for entry in entries):
        return _by_order(list(map(_paths_of, entries)), runs)
    texts = list(map(_text, entries))
    if all(re.search(_FIELD, text) for text in texts):
        listings = list(map(_from_template, texts))
        found = sorted({number for listing in listings for number in listing})
        return {n: [path for listing in listings for path in listing.get(n, [])] for n in found}
    if len(texts) == 1 and os.path.isfile(os.path.join(texts[0], RECORD)) and not joint:
        return _from_store(texts[0])
    paths = [path for text in texts for path in _expand(text)]
    if len(paths) == 1 and (
        not os.path.exists(paths[0]) or (os.path.isdir(paths[0]) and not is_zarr(paths[0]))
    ):
        raise FileError(
            f"No file of runs is found at {paths[0]!r} from the folder {os.getcwd()!r}. Check the "
            "path. A template has {run} where the run's number is, as in 'runs/run_{run}.nc'."
        )
    if joint or len(paths) == 1:
        return paths
    return _by_name(paths, runs, ordered=paths == texts and not isinstance(files, Set))
