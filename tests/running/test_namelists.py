"""Edited namelists, as a program compiled with gfortran reads them."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmorris as xm
from tests.running.programs import compile_fortran
from xmorris import Parameter

NAMELIST = """It's a header: dt = 1 / R&D
&PHYSICS  ! visc = 7, isn't read
  Visc = 1.0d-4, DT=1800
  z = 3*0.5, , 2.5E+1   ! layers
      40.
  m(:,1) = 1., 2.  m(1:2, 2:3) = 3., 4., 2*5.
  halo(0:2) = .1, .2, .3
  snow = .TRUE., ice = F, scheme = 'a/b ! it''s &x = 1'
  pft(1)%sla = 0.01, pft(2)%SLA = 0.02  pft(2)%roots = 1.5 2.5 3.5
  crop = "maize", 0.03, 3*1.
  z(5) = 26.
/
Between the groups, don't read dt = 2.
$clock steps = 10 $end
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    program = compile_fortran("echo_namelist.f90", tmp_path_factory.mktemp("fortran") / "echo")

    def read(folder):
        lines = subprocess.check_output([program], cwd=folder, text=True).splitlines()
        rows = dict(line.split(maxsplit=1) for line in lines)
        return {k: v if k == "scheme" else [*map(float, v.split())] for k, v in rows.items()}

    return read


def edited(parameter, value, text=NAMELIST, name="model.nml"):
    Path(name).write_text(text)
    table = pd.DataFrame({parameter.name: [value]})
    (folder,) = xm.write_inputs(table, "m", edit=name, parameters=[parameter], overwrite=True)
    return (folder / name).read_text()


def at(target, **keywords):
    return Parameter("p", 0, 1, target=target, **keywords)


@pytest.mark.parametrize(
    ("target", "variable", "elements"),
    [
        ("visc", "visc", [0]),
        ("physics.VISC", "visc", [0]),
        ("Physics%visc", "visc", [0]),
        ("z", "z", [0, 1, 2, 4, 5]),
        ("z[1]", "z", [1]),
        ("z(2)", "z", [1]),
        ("z[3]", "z", [3]),
        ("z(5)", "z", [4]),
        ("z[-1]", "z", [5]),
        ("z[0:2]", "z", [0, 1]),
        ("z(1:5:2)", "z", [0, 2, 4]),
        ("m(2,1)", "m", [1]),
        ("m[0, 2]", "m", [4]),
        ("m[:, 1]", "m", [2, 3]),
        ("m(2,:)", "m", [1, 3, 5]),
        ("halo(0)", "halo", [0]),
        ("halo[2]", "halo", [2]),
        ("pft(2)%sla", "sla", [1]),
        ("pft[0].sla", "sla", [0]),
        ("physics.pft[:].sla", "sla", [0, 1]),
        ("pft[1]%roots(2:3)", "roots", [4, 5]),
        ("crop[1]", "sla", [2]),
        ("crop[3]", "roots", [7]),
    ],
)
def test_fortran_reads_the_target_to_the_last_digit_and_all_else_as_before(
    read, target, variable, elements
):
    value = np.pi * 1e-7
    edited(at(target), value)
    expected = read(".")
    for element in elements:
        expected[variable][element] = value
    assert read("m/run_0") == expected


def random_namelist(rng):
    """Write assignments that overlap, with all kinds of subscripts, separators and repeats."""
    counts = {"z": 6, "z(3)": 4, "z(2:5)": 4, "z(:4)": 4, "z(6:1:-2)": 3, "z(5:)": 2}
    counts |= {"m(:,2)": 2, "M(2,:)": 3, "m(1:2,2:3)": 4, "m(1,3)": 1, "m(2:1:-1,1)": 2}
    counts |= {"halo(0:2)": 3, "halo(1)": 2, "pft(2)%roots": 3, "pft(1)%roots(2:3)": 2}
    counts |= {"pft(1)%sla": 1, "crop%roots(2)": 1, "Visc": 1}
    lines = []
    for name in rng.choice([*counts], 8):
        left, words = rng.integers(1, counts[name] + 1), []
        while left:
            copies = rng.integers(1, left + 1)
            number = rng.choice(["{}.", "{}.5d0", "{}.E+1", "+{}.25"]).format(rng.integers(1, 99))
            words.append(number if copies == 1 else f"{copies}*{number}")
            left -= copies
        values = rng.choice([", ", " ", ",\n", "\n"]).join(words)
        lines.append(f"{name} = {values}" + rng.choice(["\n", ", ", " ", " ! z = 1 /\n"]))
    return f"&physics\n{''.join(lines)}\n/\n&clock\n/\n"


ELEMENTS = {
    "visc": ["visc"],
    "z": [f"z({i})" for i in range(1, 7)],
    "m": [f"m({i},{j})" for j in (1, 2, 3) for i in (1, 2)],
    "halo": [f"halo({i})" for i in range(3)],
    "sla": ["pft(1)%sla", "pft(2)%sla"],
    "roots": [f"{p}%roots({i})" for p in ("pft(1)", "pft(2)", "crop") for i in (1, 2, 3)],
}


@pytest.mark.parametrize("seed", range(25))
def test_each_element_of_a_random_namelist_is_where_fortran_finds_it(read, seed):
    Path("model.nml").write_text(random_namelist(np.random.default_rng(seed)))
    expected, values = read("."), {}
    for variable, targets in ELEMENTS.items():
        for i, target in enumerate(targets):
            if expected[variable][i] != -1:
                expected[variable][i] = values[target] = 1000.5 + len(values)
    xm.write_inputs(pd.DataFrame([values]), "m", edit="model.nml")
    assert read("m/run_0") == expected


def test_numbers_of_every_size_read_back(read):
    rng = np.random.default_rng(0)
    values = [
        5e-6,
        1e22,
        5e-324,
        -0.1 - 0.2,
        3.0,
        *rng.normal(size=8) * 10.0 ** np.arange(-80, 80, 20),
    ]
    Path("model.nml").write_text(NAMELIST)
    folders = xm.write_inputs(pd.DataFrame({"visc": values}), "m", edit="model.nml")
    assert [read(folder)["visc"][0] for folder in folders] == values


def test_a_design_with_factors_arrays_integers_and_choices(read):
    Path("model.nml").write_text(NAMELIST)
    parameters = [
        Parameter("z", 0.5, 2, apply="multiply"),
        Parameter("sla", [0, 1], [1, 3], target="pft(:)%sla"),
        Parameter("m", -1, 1, apply="add"),
        Parameter("steps", 1, 9, integer=True),
        Parameter("halo(1)", 1, 4, integer=True),
        Parameter("snow", choices=[".true.", ".false."]),
        Parameter("ice", choices=[0, 1]),
        Parameter("scheme", choices=["o'brien", "k / eps"]),
        Parameter("dt", default=900, fixed=True),
    ]
    design, before = xm.trajectory_design(parameters, 1, rng=0), read(".")
    folders = xm.write_inputs(design, "m", edit="model.nml")
    for folder, p in zip(folders, xm.to_frame(design).to_dict("records"), strict=True):
        assert read(folder) == before | {
            "z": [z * p["z"] if z > 0 else z for z in before["z"]],
            "sla": [p["sla"], pytest.approx(1 + 2 * p["sla"]), 0.03],
            "m": [m + p["m"] for m in before["m"]],
            "steps": [p["steps"]],
            "halo": [0.1, p["halo(1)"], 0.3],
            "switches": [p["snow"] == ".true.", p["ice"]],
            "scheme": p["scheme"],
            "dt": [900],
        }


@pytest.mark.parametrize(
    ("target", "value", "old", "new"),
    [
        ("visc", 2e-5, "1.0d-4", "2.0d-05"),
        ("visc", 1e-4, "1.0d-4", "1.0d-4"),
        ("dt", 600.0, "1800", "600"),
        ("z[:3]", 0.25, "3*0.5", "3*0.25"),
        ("z[2]", 0.25, "3*0.5", "2*0.5, 0.25"),
        ("z[4]", 27, "26.", "27.0"),
    ],
)
def test_all_other_text_stays(target, value, old, new):
    assert edited(at(target), value) == NAMELIST.replace(old, new)


@pytest.mark.parametrize(
    ("name", "text", "target"),
    [
        ("user_nl_cam", "! c = 1\nfile = $ROOT/a.nc\nlist = 'a',\n 'b'\nC = 7.5D0 ! why\n", "c"),
        ("user_nl_clm", "list += 'a'\n&clm_inparm\n b = 1.\n/\nc = 7.5D0\n", "c"),
        ("user_nl_cice", "c = 7.5D0\n/\n", "c"),
        ("a.nml", "&a c(1) = 1. c(3) = 7.5D0 /", "c(2:)"),
        ("data", "# c = 1.\n &PARM01\n# c = 2.\n c=7.5D0,\n &\n &PARM02\n &\n", "parm01.c"),
        ("MOM_input", "/* c = 1 */\nA = True\nKPP%\nC = 7.5D0\n%KPP\nC = 1.0\n", "kpp.c"),
        ("MOM_override", "#override C = 7.5D0\n", "c"),
        ("run.sh", "N=1\ncat > nml << EOF\n&tuning\n dt = ${DT}\n c = 7.5D0\n/\nEOF\n", "c"),
        ("namelist_top", "&t\n s(1) = 'a', 1., T\n s(2) = 'b', 7.5D0, F\n/\n", "s(2)[1]"),
        ("a.nml", "&comments\n - it's c = 1\n/\n&a c = 7.5D0 /", "c"),
        ("a.nml", "&out c = 1. / &out c = 7.5D0 /", "out[1].c"),
        ("a.nml", "&c c = 7.5D0 /\r\n", "c"),
        ("a.nml", "&a c(3) = 7.5D0 /", "c[2]"),
    ],
)
def test_the_ways_in_which_models_write_them(name, text, target):
    new = edited(at(target, apply="multiply"), 2, text, name)
    assert new == Path(name).read_text().replace("7.5D0", "15.0")


@pytest.mark.parametrize(
    ("text", "parameter", "message"),
    [
        ("&a x=1. / &b x=2. /", at("x"), "several groups.*'a.x', 'b.x'"),
        ("&a x=1. / &a x=2. /", at("a.x"), r"'a\[0\].x', 'a\[1\].x'"),
        ("&a x=1. /", at("b.x"), "no file has 'b.x'"),
        ("&a visc=1. /", at("viscc"), "Did you mean 'visc'"),
        ("&a x=1.,2. /", at("x(0)"), "no values for these subscripts"),
        ("&a x=1.,2. /", at("x(1:3)"), "no values for these subscripts"),
        ("&a x=1.,2. /", at("x[2]"), "out of range"),
        ("&a x(3)=1. /", at("x[0]"), "no value for this element"),
        ("&a x(1)=1. x(3)=3. /", at("x(1:3)"), "only 2 of these 3 elements"),
        ("&a x=1.,,3. /", at("x[:3]"), "only 2 of these 3 elements"),
        ("&a x=1.,2. /", at("x[0:5]"), "only 2 of these 5 elements"),
        ("&a x(1)%b=1. x(3)%b=2. /", at("x(:)%b"), "only 2 of the 3 elements have it"),
        ("&a x(1)%b=1. x(2)%b=2. /", at("x%b"), r"Did you mean 'x\[:\].b'"),
        ("&a x=1.,2.,3.,4. x(1,2)=5. /", at("x[1]"), "model's source"),
        ("&a x=1.,2. x(0)=5. /", at("x(1)"), "model's source"),
        ("&a x(1)=1.,2. x(2)=3.,4. /", at("x(2)"), "model's source"),
        ("&a x(1,2)=9. x(1,1)=1.,2.,3. /", at("x(1,2)"), "model's source"),
        ("&a x=1.,2. x%b=3. /", at("x[1]"), "model's source"),
        ("&a x='b' /", at("x"), "holds text"),
        ("&a p=1. /", Parameter("p", choices=[1, "b", 2]), "where 'b' would go"),
        ("&a p=T /", Parameter("p", choices=[1, 2]), "where 2 would go"),
    ],
)
def test_a_target_that_is_not_certain_is_refused(text, parameter, message):
    with pytest.raises(xm.ParameterError, match=message):
        edited(parameter, 1, text)
    assert not Path("m").exists()


def test_two_spellings_of_one_element_are_an_overlap():
    Path("a.nml").write_text("&a x = 3*1. /")
    design = xm.radial_design({"x(2)": (0, 1), "A.X[1:]": (0, 1)}, 1)
    with pytest.raises(xm.ParameterError, match="same element"):
        xm.write_inputs(design, "m", edit="a.nml")


def test_a_fraction_in_the_place_of_a_whole_number_warns():
    with pytest.warns(xm.MorrisWarning, match="'p' would put fractions.*`integer`"):
        assert edited(at("x"), 2.5, "&a x = 10 /") == "&a x = 2.5 /"
    assert edited(at("x"), 2.5, "&a x = 10, 0.5 /") == "&a x = 2.5, 2.5 /"
