"""What has been released must go on working. Names may be added to `api.txt`, but never changed."""

import inspect
from pathlib import Path

import xmorris as xm
from xmorris.cli import main


def offered():
    """Describe each public name, argument and flag in a line."""
    for module in (xm, xm.plot, xm.tutorial):
        for name in module.__all__:
            public, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if inspect.isfunction(public) or public is xm.Parameter:
                for place, p in enumerate(inspect.signature(public).parameters.values()):
                    default = "" if p.default is p.empty else f"={p.default!r}"
                    yield f"{path} {'*' if p.kind is p.KEYWORD_ONLY else place} {p.name}{default}"
    for name in dir(xm.accessor.MorrisAccessor):
        if not name.startswith("_"):
            yield f".morris.{name}"
    for name, command in main.commands.items():
        yield from (
            f"xmorris {name} {flag}" for p in command.params for flag in p.opts + p.secondary_opts
        )


def test_public_names_and_signatures():
    pinned = Path(__file__).with_name("api.txt").read_text().splitlines()
    assert sorted(offered()) == sorted(pinned)
