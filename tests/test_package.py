import ast
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from matplotlib import pyplot

import xmorris as xm
from tests.helpers import command, random_responses, small_design

DESIGN = small_design()
Y = random_responses(DESIGN)


def python(script, **environment):
    env = {
        key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"
    } | environment
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_loads_nothing_heavy():
    loaded = python("import sys, xmorris.cli; print(*sys.modules)").split()
    assert not {"numba", "matplotlib", "netCDF4", "h5py", "scipy.stats", "distributed"} & set(
        loaded
    )


def test_kernels_work_where_nothing_can_be_cached():
    # Files stand where the cache folders would go, which stops even the superuser.
    shutil.copytree(
        Path(xm.__file__).parent, "xmorris", ignore=shutil.ignore_patterns("__pycache__")
    )
    Path("xmorris/kernels/__pycache__").touch()
    Path("home").touch()
    script = """import xmorris as xm
xm.kernels.MOST_EFFECTS = 0
design = xm.trajectory_design({"a": (0, 3)}, 1)
print(xm.__file__, xm.elementary_effects(design, design.value.sum("parameter")).item())"""
    home = os.path.abspath("home")
    path, effect = python(script, HOME=home, XDG_CACHE_HOME=home).rsplit(maxsplit=1)
    assert Path(path).parent.samefile("xmorris") and float(effect) == pytest.approx(3)


def test_a_missing_extra_is_named(monkeypatch):
    for module in ("zarr", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"`zarr` extra.*\.\[zarr\]"):
        xm.save(DESIGN, "design.zarr")
    xm.save(DESIGN, "design.nc")
    done = command("analyze", "design.nc", "runs", "--workers", 2)
    assert done.exit_code == 1 and "`distributed` extra" in done.stderr


def test_public_functions_have_examples():
    public = [getattr(m, name) for m in (xm, xm.plot, xm.tutorial) for name in m.__all__]
    assert not [f for f in public if inspect.isfunction(f) and ">>>" not in f.__doc__]


def test_the_accessor_gives_the_functions_results():
    result = xm.analyze(DESIGN, Y, bootstrap=5, rng=0)
    xr.testing.assert_identical(Y.morris.analyze(DESIGN, bootstrap=5, rng=0), result)
    xr.testing.assert_identical(DESIGN.morris.analyze(Y, bootstrap=5, rng=0), result)
    xr.testing.assert_identical(result.morris.rank(by="sigma"), xm.rank(result, by="sigma"))
    axes = result.morris.plot.bar()
    assert len(axes.patches) == 3
    pyplot.close(axes.figure)


def test_the_accessor_shows_real_signatures():
    def names(function):
        return list(inspect.signature(function).parameters)

    assert names(Y.morris.screen) == names(xm.screen)[1:]
    assert names(Y.morris.plot.scatter) == names(xm.plot.scatter)[1:]
    assert names(Y.morris.analyze) == ["design", *names(xm.analyze)[2:]]
    assert Y.morris.analyze.__doc__ == xm.analyze.__doc__
    assert set(dir(Y.morris.plot)) == set(xm.plot.__all__)


def test_python_is_never_advised_a_flag():
    """Outside the commands, a flag may stand only in the shell's wording of a remedy."""
    package, found = Path(xm.__file__).parent, []
    of_commands = {*package.glob("cli/*.py"), package / "running" / "program.py"}
    for path in set(package.rglob("*.py")) - of_commands:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        allowed = [
            n.value for n in nodes if isinstance(n, ast.Expr) and not hasattr(n.value, "func")
        ]
        allowed += [n.args[1] for n in nodes if getattr(getattr(n, "func", 0), "id", 0) == "remedy"]
        skipped = {part for node in allowed for part in ast.walk(node)}
        texts = (n.value for n in nodes if isinstance(n, ast.Constant) and n not in skipped)
        found += [(path.name, t) for t in texts if re.search(r"(^|\s)--[a-z]", str(t))]
    assert not found
