import errno
import json
import os
import shutil
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest

import xmorris as xm
from tests.helpers import command
from xmorris import Parameter, write_inputs

SLA, KMAX = np.array([0.0, 0.01, 0.03]), np.arange(6.0).reshape(2, 3)
JSON = """\ufeff{ "note": "a \\"depth\\": 1", "tsum":800,\r
  "soil": {"depth": 1.50, "layers": [{"k": 1e-3}, {"k": 2e-3}]}, "a.b": [[1.0, 2.0], [3.0, null]],
  "scheme": "u", "°": 1E2 }"""


def make_netcdf(form="NETCDF3_CLASSIC"):
    with netCDF4.Dataset("params.nc", "w", format=form) as file:
        file.title = "defaults"
        file.createDimension("pft", 3)
        file.createDimension("segment", 2)
        file.createVariable("fff", "f8")[...] = 0.5
        file.createVariable("slatop", "f8", ("pft",))[:] = SLA
        file.createVariable("kmax", "f8", ("segment", "pft"))[:] = KMAX
        file.createVariable("days", "i2", ("pft",))[:] = [10, 20, 30]
        file.createVariable("gaps", "f4", ("pft",), fill_value=-999)[:] = [1, -999, 3]
        file.createVariable("label", "S1", ("pft",))
        packed = file.createVariable("packed", "i2", ("pft",))
        packed.scale_factor, packed.add_offset = 0.01, 5.0
        packed[:] = [4, 5, 6]


def member(run, name="params.nc"):
    return Path(f"members/run_{run}/{name}")


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_copies_change_only_in_their_targets(form):
    make_netcdf(form)
    os.chmod("params.nc", 0o444)
    original = Path("params.nc").read_bytes()
    parameters = [
        Parameter("fff", default=2, fixed=True),
        Parameter("sla", 0.8, 1.2, apply="multiply", target=["slatop[1:]", "packed"]),
        Parameter("k", [1, 2], [3, 2], target="kmax[:, 1:]"),
        Parameter("k0", -1, 1, apply="add", target="kmax[1][0]"),
        Parameter("days", 1, 9, integer=True, target="days[-1]"),
        Parameter("gaps", 7, 8),
    ]
    design = xm.trajectory_design(parameters, 1, rng=0)
    write_inputs(design, "members", edit="params.nc")
    assert Path("params.nc").read_bytes() == original
    for run, p in xm.to_frame(design).iterrows():
        with netCDF4.Dataset(member(run)) as file:
            assert (file.file_format, file.title, file["fff"][...]) == (form, "defaults", 2)
            np.testing.assert_array_equal(file["slatop"][:], SLA * p.sla)
            np.testing.assert_allclose(file["packed"][:], np.arange(4, 7) * p.sla, atol=0.00501)
            expected = [[0, 1 + 2 * p.k, 2], [3 + p.k0, 1 + 2 * p.k, 2]]
            np.testing.assert_allclose(file["kmax"][:], expected)
            assert file["days"][:].tolist() == [10, 20, p.days]
            assert file["gaps"][:].tolist() == [np.float32(p.gaps), None, np.float32(p.gaps)]


def test_groups_and_unsigned_bytes():
    with netCDF4.Dataset("params.nc", "w") as file:
        variable = file.createGroup("soil").createVariable("n", "i1")
        variable._Unsigned = "true"
        variable[...] = np.uint8(200).view(np.int8)
    parameter = Parameter("n", 0, 50, apply="add", target="soil.n")
    write_inputs(pd.DataFrame({"n": [50]}), "members", edit="params.nc", parameters=[parameter])
    with netCDF4.Dataset(member(0)) as file:
        assert file["soil/n"][...] == 250


def test_json_keeps_all_its_other_text():
    Path("p.json").write_bytes(JSON.encode())
    parameters = [
        Parameter("tsum", 700, 900),
        Parameter("k", 1, 3, apply="multiply", target="soil.layers[:].k"),
        Parameter("ab", [0, 0], [2, 4], target="a.b"),
        Parameter("scheme", choices=["u", "v"]),
        Parameter("depth", default=1.5, fixed=True, target="soil.depth"),
    ]
    values = pd.DataFrame({"run": [7, 9], "tsum": [750, 750.5], "k": 2, "ab": 0.5, "scheme": "v"})
    write_inputs(values, "members", edit=["p.json"], parameters=parameters)
    expected = JSON.replace("800", "750").replace("2e-3", "0.004").replace("1e-3", "0.002")
    expected = expected.replace("3.0", "1.0").replace('"u"', '"v"')
    assert member(7, "p.json").read_bytes().decode() == expected
    assert json.loads(member(9, "p.json").read_bytes())["tsum"] == 750.5


def test_one_error_lists_every_problem_before_anything_is_written():
    make_netcdf()
    Path("p.json").write_text(JSON)
    Path("nl").write_text("{open} {inline}")
    wrong = {
        "no file has 'slatopp'. Did you mean 'slatop'": Parameter("slatopp", 0, 1),
        "Did you mean 'soil.depth'": Parameter("depth", 0, 1),
        "out of range for the shape (3,)": Parameter("a", 0, 1, target="slatop[3]"),
        "selects nothing": Parameter("b", 0, 1, target="slatop[5:]"),
        "shape (2, 3), but the parameter's array has (2,)": Parameter("kmax", [0, 0], [1, 1]),
        "integer variable, but would get 0.5": Parameter("c", 0.5, 3, target="days[0]"),
        "its type holds -32768 to 32767": Parameter("d", choices=[1, 40000], target="days[1]"),
        "'e' and 'kmax' would change the same": Parameter("e", 0, 1, target="kmax[0, 0]"),
        "does not hold numbers": Parameter("label", 0, 1),
        "only missing values": Parameter("f", 1, 2, apply="add", target="gaps[1]"),
        "cannot hold 'x'": Parameter("fff", choices=["x", "y"]),
        "holds names": Parameter("soil", 0, 1),
        "holds text": Parameter("scheme", 0, 1),
        "'p.json': the index is out": Parameter("g", 0, 1, target="soil.layers[2].k"),
        "Nothing fills {open}": Parameter("open", 0, 1, fixed=True),
    }
    design = xm.trajectory_design([*wrong.values(), Parameter("inline", 0, 1)], 1, rng=0)
    with pytest.raises(xm.ParameterError, match=f"{len(wrong)} problems") as caught:
        write_inputs(design, "members", edit=["params.nc", "p.json"], templates="nl")
    assert [text for text in wrong if text not in str(caught.value)] == []
    assert not os.path.exists("members")


@pytest.mark.parametrize("name", ["params.nc", "p.json"])
def test_a_file_that_is_cut_short_is_refused(name):
    make_netcdf()
    Path("p.json").write_text(JSON)
    Path(name).write_bytes(Path(name).read_bytes()[:-20])
    with pytest.raises(xm.FileError, match=name):
        write_inputs(pd.DataFrame({"fff": [1]}), "members", edit=name)


def test_templates_take_arrays_and_fixed_values_and_name_what_stays():
    Path("nl").write_text("{run} {k:.1f} {n} {pbc} ${HOME}")
    parameters = [Parameter("k", [0, 2], [1, 4]), Parameter("n", default=3, fixed=True)]
    with pytest.warns(xm.MorrisWarning, match="stay as they are: '{pbc}'\\."):
        write_inputs(pd.DataFrame({"k": [0.5]}), "members", templates="nl", parameters=parameters)
    assert member(0, "nl").read_text() == "0 0.5, 3.0 3 {pbc} ${HOME}"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"a": [np.nan]}, "run 0, 'a' must be a fraction"),
        ({"a": [2.0]}, "fraction"),
        ({"b": [0.5]}, "Check 'a'"),
        ({"a": [0.5], "g": [1]}, "Check 'g'"),
        ({"a": [0, 1], "run": [1, 1]}, "different whole number"),
    ],
)
def test_a_table_of_values_is_checked(values, message):
    parameters = [Parameter("a", [0, 0], 5), Parameter("g", default=1, fixed=True)]
    with pytest.raises(xm.InputError, match=message):
        write_inputs(pd.DataFrame(values), "members", templates="nl", parameters=parameters)


def test_members_are_replaced_only_on_request_and_never_over_an_original():
    Path("nl").write_text("{a}")
    write_inputs(pd.DataFrame({"a": [1]}), "members", templates="nl")
    values = pd.DataFrame({"a": [2, 3]})
    with pytest.raises(xm.FileError, match="already has folders for the runs 0"):
        write_inputs(values, "members", templates="nl")
    write_inputs(values, "members", templates="nl", runs=[1])
    assert [member(run, "nl").read_text() for run in (0, 1)] == ["1", "3"]
    shutil.copy("nl", member(0, "own"))
    with pytest.raises(xm.FileError, match="would be replaced"):
        write_inputs(values, "members", templates=member(0, "own"), overwrite=True)
    write_inputs(values, "members", templates="nl", overwrite=True)
    assert member(0, "nl").read_text() == "2"


def test_a_full_disk_leaves_no_half_written_member(monkeypatch):
    make_netcdf()
    copy = shutil.copyfile

    def fill_up(source, target):
        if "run_1" in str(target):
            Path(target).write_bytes(b"CDF")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        copy(source, target)

    monkeypatch.setattr(shutil, "copyfile", fill_up)
    with pytest.raises(xm.FileError, match="run_1.*No space.*1 run"):
        write_inputs(pd.DataFrame({"fff": [1, 2, 3]}), "members", edit="params.nc")
    assert os.listdir("members") == ["run_0"]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_python_model_gets_arrays_and_fixed_values(vectorized):
    design = xm.trajectory_design(
        [Parameter("k", [0, 2], [1, 4]), Parameter("g", default=10, fixed=True)], 2, rng=0
    )
    y = xm.evaluate(lambda p: p["g"] * p["k"][..., 1], design, vectorized=vectorized).y
    np.testing.assert_allclose(y, 10 * (2 + 2 * design.value[..., 0]))


def test_a_python_model_is_told_of_a_fixed_parameter_without_a_default():
    design = xm.radial_design([Parameter("a", 0, 1), Parameter("b", 2, 4, fixed=True)], 1)
    with pytest.warns(xm.MorrisWarning, match="middle of their range: b=3.0"):
        assert (xm.evaluate(lambda p: p["b"], design).y == 3).all()


def test_run_gives_the_program_its_copy_and_records_its_last_words():
    os.mkdir("case")
    Path("case/p.json").write_text('{"a": 9}')
    Path("model.py").write_text(
        "import json, sys\na = json.load(open(sys.argv[1]))['a']\n"
        "open(sys.argv[2], 'w').write(str(a))\n"
        "if a: sys.exit('step 1\\n\\x1b[31m CFL  too large\\n*****\\n')"
    )
    xm.save(xm.radial_design({"a": (0, 1)}, 1), "design.nc")
    words = [sys.executable, "-S", "model.py", "case/p.json", "{output}"]
    outcome = command("run", "design.nc", "--store", "runs", "--edit", "case/p.json", "--", *words)
    assert "Warning" not in outcome.stderr
    assert os.path.exists("runs/run_0.nc")
    reason = "exit status 1; last line printed: CFL too large\n"
    assert Path("runs/failed/run_1.txt").read_text() == reason


def test_prepare_adds_the_runs_of_an_extension_but_not_those_of_another_design():
    Path("nl").write_text("{a}")
    design = xm.trajectory_design({"a": (0, 1)}, 1, rng=0)
    arguments = ["prepare", "design.nc", "--template", "nl", "-o", "members"]
    xm.save(design, "design.nc")
    assert command(*arguments).exit_code == 0
    xm.save(xm.trajectory_design({"a": (5, 6)}, 2, rng=0), "design.nc")
    assert "another design" in command(*arguments, "--only", "2-3").stderr
    xm.save(xm.extend_design(design, 1, rng=0), "design.nc")
    assert command(*arguments, "--only", "2-3").exit_code == 0
    table = pd.read_csv("members/runs.csv", dtype=str)
    assert [member(run, "nl").read_text() for run in range(4)] == table.a.tolist()


def test_a_switch_in_json_stays_one():
    Path("p.json").write_text('{"snow": true, "word": "true"}')
    Path("t.csv").write_text("name,choices\nsnow,true|false\nword,true|false\n")
    design = xm.trajectory_design(xm.read_parameters("t.csv"), 1, rng=0)
    written = [
        json.loads((f / "p.json").read_text()) for f in write_inputs(design, "m", edit="p.json")
    ]
    rows = xm.to_frame(design).itertuples()
    assert written == [{"snow": row.snow == "true", "word": row.word} for row in rows]


def test_an_edit_that_changes_nothing_warns():
    with netCDF4.Dataset("p.nc", "w") as file:
        for name in ("zero", "one"):
            file.createVariable(name, "f8")[...] = name == "one"
        file.createVariable("packed", "i2").scale_factor = 0.1
    factors = [Parameter(name, 0.8, 1.2, apply="multiply") for name in ("zero", "one")]
    design = xm.trajectory_design([*factors, Parameter("packed", 0.001, 0.04)], 2, rng=0)
    with pytest.warns(xm.MorrisWarning, match="every run for 'packed', 'zero', so"):
        write_inputs(design, "m", edit="p.nc")
