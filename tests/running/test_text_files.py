"""YAML and TOML parameter files, the choice of a format, and the limits of all formats."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml

import xmorris as xm
from tests.helpers import command
from xmorris import Parameter

YAML = """\ufeff# Ångström: 1\r
soil:   # the top layer
  k: 1e-3
  n: 4
  layers:
  - {depth: 0.50, name: 'a: 1'}
  - depth: !!float 2
snow: yes
scheme: kain
note: |
  k: 7
empty:
on: [1.0, ~, 0x10]
"""
TOML = '''# k = 1
title = """k = 2 ""
# [x]"""
start = 2001-01-01 00:00:00
snow = true
1 = 'a # b'
[soil]  # the top layer
k = 1e-3
n = 1_000
"a.b" = { c.d = [[1.0, 2.0], [3.0, # x
  4.0]] }
[[layers]]
depth = 0.50
[[layers]]
depth = +2.0
'''
VALUES = [5e-6, 1e22, -1e-300, 0.1 + 0.2, 3.0]


def edited(name, text, parameter, value):
    Path(name).write_bytes(text.encode())
    table = pd.DataFrame({parameter.name: [value]})
    (folder,) = xm.write_inputs(table, "m", edit=name, parameters=[parameter], overwrite=True)
    return (folder / name).read_bytes().decode()


def at(target, **keywords):
    return Parameter("p", 0, 1, target=target, **keywords)


def one_of(target, *choices):
    return Parameter("p", choices=choices, target=target)


@pytest.mark.parametrize(
    ("name", "parameter", "value", "changes"),
    [
        ("a.yaml", at("soil.k", apply="multiply"), 2, {"1e-3": "0.002"}),
        ("a.yaml", at("soil.k"), 1e-3, {"1e-3": "0.001"}),
        ("a.yaml", at("soil.n"), 6.0, {"n: 4": "n: 6"}),
        ("a.yaml", at("soil.layers[:].depth", apply="add"), 1, {"0.50": "1.5", "t 2": "t 3.0"}),
        ("a.yaml", at("on", apply="multiply"), 2, {"1.0,": "2.0,", "0x10": "32"}),
        ("a.yaml", at("empty"), 0.5, {"empty:": "empty: 0.5"}),
        ("a.yaml", one_of("snow", "true", "false"), "false", {"yes": "false"}),
        ("a.yaml", one_of("scheme", "no", "b"), "no", {"kain": '"no"'}),
        ("a.yaml", one_of("scheme", "1e3", "b"), "b", {"kain": "b"}),
        ("a.yaml", one_of("note", "a: #", "b"), "a: #", {"|\n  k: 7": '"a: #"'}),
        ("a.toml", at("soil.k"), 1e-3, {}),
        ("a.toml", at("soil.n", apply="add"), 1.0, {"1_000": "1001"}),
        ("a.toml", at("soil.a.b.c.d[1]"), 7, {"3.0": "7.0", "4.0": "7.0"}),
        (
            "a.toml",
            Parameter("p", [0, 0], [2, 6], target="layers[:].depth"),
            0.5,
            {"0.50": "1.0", "+2.0": "3.0"},
        ),
        ("a.toml", one_of("snow", "on", "off"), "off", {"true": "false"}),
        ("a.toml", one_of("1", 'é"', "b"), 'é"', {"'a # b'": '"é\\""'}),
    ],
)
def test_only_the_target_changes(name, parameter, value, changes):
    text = expected = YAML if name == "a.yaml" else TOML
    for old, new in changes.items():
        expected = expected.replace(old, new)
    assert edited(name, text, parameter, value) == expected


@pytest.mark.parametrize(
    ("name", "text", "load"),
    [
        ("a.yml", "soil: {k: 5e-06}", yaml.safe_load),
        ("a.yaml", '{"soil": {"k": 1.0}}', yaml.safe_load),
        ("a.toml", TOML, tomllib.loads),
        ("config", YAML, yaml.safe_load),
        ("model.cfg", TOML, tomllib.loads),
        ("model.cfg", "soil = {k = 1.0}", tomllib.loads),
    ],
)
def test_numbers_read_back_to_the_last_digit(name, text, load):
    read = [load(edited(name, text, at("soil.k"), value))["soil"]["k"] for value in VALUES]
    assert read == VALUES and all(isinstance(value, float) for value in read)


def test_toml_without_tables_is_not_taken_for_a_namelist():
    assert edited("config", "z = [1.0, 2.0]\n", at("z[1]"), 0.5) == "z = [1.0, 0.5]\n"


ALIASES = "a: &x 1.0\nb: *x\nbase: &base {k: 2.0, n: 3.0}\nsite: {<<: *base, n: 4.0}\n"


@pytest.mark.parametrize(
    ("target", "other"), [("a", "b"), ("base.k", "site.k"), ("site.k", "base.k")]
)
def test_a_value_that_an_alias_repeats_changes_only_together_with_it(target, other):
    with pytest.raises(xm.ParameterError, match=f"{other} would be 0.5.*alias"):
        edited("a.yaml", ALIASES, at(target), 0.5)
    assert not Path("m").exists()
    assert (
        str(yaml.safe_load(edited("a.yaml", ALIASES, at([target, other]), 0.5))).count("0.5") == 2
    )


@pytest.mark.parametrize(("target", "old"), [("b", "*x"), ("base.n", "3.0"), ("site.n", "4.0")])
def test_a_value_that_no_alias_repeats_changes_alone(target, old):
    assert edited("a.yaml", ALIASES, at(target), 0.5) == ALIASES.replace(old, "0.5")


def test_tags_are_never_run_and_documents_are_counted():
    text = "a: !!python/object/apply:os.mkdir [made]\nb: !include x.yaml\n---\nk: 1.0\n"
    assert edited("a.yaml", text, at("1.k"), 0.5) == text.replace("1.0", "0.5")
    assert not Path("made").exists()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xml", "<k>1</k>", "as a NetCDF, namelist, YAML, TOML or JSON file"),
        ("a.txt", "k = 1\nand some words\n", "as a NetCDF, namelist"),
        ("a.dat", "1.0 2.0\n" * 200, "as a NetCDF, namelist"),
        ("a.nml", "&a k = 1.", "namelist: its last group has no end"),
        ("a.nml", "&a\n k = 'b /", "namelist: line 2"),
        ("a.yaml", "k: [1\nb: 2", "YAML: .*line 2"),
        ("a.yaml", "k: *b", "YAML: 'b' is not defined"),
        ("a.toml", "k = 1\nk = 2\n", "TOML: .*line 2"),
    ],
)
def test_a_file_that_cannot_be_read_points_to_templates(name, text, message):
    with pytest.raises(xm.FileError, match=f"{name}.*{message}.*`templates`"):
        edited(name, text, at("k"), 1)
    xm.save(xm.radial_design({"k": (0, 1)}, 1), "design.nc")
    assert "--template" in command("prepare", "design.nc", "--edit", name, "-o", "m").stderr


LAUGHS = "a0: &a0 [[], []]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))
PAST_THE_LIMITS = {
    "deep.json": "[" * 101 + "1" + "]" * 101,
    "deeper.json": "[" * 100_000,
    "deep.yaml": "k: " + "[" * 100_000,
    "aliases.yaml": LAUGHS,
    "deep.toml": "k = " + "[" * 100_000,
    "dotted.toml": "k" + ".k" * 100_000 + " = 1",
    "deep.nml": "&a k" + "%k" * 1000 + " = 1 /",
    "repeated.nml": "&a k = 999999999999*1. /",
    "sparse.nml": "&a k(999999999999) = 1. /",
    "large.nml": "!" * 10_000_001,
}


@pytest.mark.parametrize("name", PAST_THE_LIMITS)
def test_limits(name):
    with pytest.raises((xm.InputError, xm.FileError), match=f"{name}.*past the limit of"):
        edited(name, PAST_THE_LIMITS[name], at("k"), 1)


@pytest.mark.parametrize(
    ("name", "field"), [("a.yaml", "{k}"), ("a.in", "{k}"), ("a.yml", "{k:g}")]
)
def test_a_yaml_template_gets_numbers_that_are_no_text(name, field):
    Path(name).write_text(f"k: {field}\n")
    folders = xm.write_inputs(pd.DataFrame({"k": [5e-6, 1e22, 0.5]}), "m", templates=name)
    assert [yaml.safe_load((f / name).read_text())["k"] for f in folders] == [5e-6, 1e22, 0.5]


def test_a_number_within_a_word_of_a_yaml_template_keeps_its_format():
    Path("a.yaml").write_text('file: k_{k:.0e}.nc\nlabel: "{k}"\nall: [{k},{k}]')
    (folder,) = xm.write_inputs(pd.DataFrame({"k": [5e-6]}), "m", templates="a.yaml")
    expected = {"file": "k_5e-06.nc", "label": "5e-06", "all": [5e-6, 5e-6]}
    assert yaml.safe_load((folder / "a.yaml").read_text()) == expected


def test_a_format_that_hides_a_change_is_an_error_unless_it_is_a_label():
    values = pd.DataFrame({"k": [1e-6, 1e-4]})
    Path("nl").write_text("{k:.3f}")
    with pytest.raises(xm.ParameterError, match=r"\{k:.3f\} writes '0.000' for both 1e-06 and"):
        xm.write_inputs(values, "m", templates="nl", runs=[0])
    xm.save(xm.radial_design({"k": (1e-6, 1e-4)}, 1), "design.nc")
    done = command("run", "design.nc", "--store", "m", "--", "true", "{k:.3f}", "{output}")
    assert "writes '0.000'" in done.stderr and not Path("m").exists()
    Path("nl").write_text("{k:.3f} {k}")
    with pytest.warns(xm.MorrisWarning, match="writes '0.000'"):
        xm.write_inputs(values, "m", templates="nl")
