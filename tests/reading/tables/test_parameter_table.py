from pathlib import Path

import openpyxl
import pytest
import scipy.stats

import xmorris as xm
from xmorris import Parameter

EXPECTED = [Parameter("albedo", 0.25, 0.5), Parameter("τ", -1, 1e6)]
ROWS = "albedo,0.25,0.5\nτ,-1,1e6\n"
CLEAN = "name,min,max\n" + ROWS


def read(text, encoding="utf-8", **keywords):
    Path("p.txt").write_bytes(text.encode(encoding))
    return xm.read_parameters("p.txt", **keywords)


SPELLINGS = {
    **{repr(mark): CLEAN.replace(",", mark) for mark in (",", "\t", " ", "|", " ,  ", "\t\t")},
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "titles": "Parameter min and max values\nVersion 2, May 2024\n\n" + CLEAN,
    "comments": "! a\n" + CLEAN.replace("0.5\n", "0.5 # snow, 2 kinds\n#old,0,1\n,,\n\n"),
    "header in a comment": "# name max min\nalbedo 0.5 0.25\nτ 1.0d+6 -1\n",
    "order and unused columns": "Note,MAX,default,Parameter,Min\n"
    '"x, 1",0.5,0.3,albedo,0.25\n,1e6,0,τ,-1\n',
    "aligned": "Short Name   Minimum Value   Maximum Value   Long Name\n"
    "albedo       0.25            0.5             Snow albedo\nτ -1 1e6\n",
    "words at the end": "name min max note\n'albedo' 0.25 0.5 from 1 or 2 papers\nτ -1 1e6\n",
    **{
        header: f"{header}\n{ROWS}"
        for header in (
            "param,minValue,maxValue",
            "param_name,param_min,param_max",
            "NAME,lower_bound,upper_bound",
            "parnme,parlbnd,parubnd",
            "Variable,Low (SI),High (SI)",
        )
    },
    "a line of units": "name,min,max\n,(SI),(SI)\n" + ROWS,
    "SALib": ROWS,
    "SALib with spaces": "# name, then bounds\n" + ROWS.replace(",", " "),
    "SALib with NA": ROWS.replace("\n", ",NA,unif\n"),
    "SALib under a title": "Ranges\n" + ROWS,
}


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_parameters(text):
    assert read(text) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding):
    assert read("name,min,max,units\r\nT,0,1,°C\r\n", encoding)[0].units == "°C"


def test_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Version", 2])
    sheet = book.create_sheet()
    for row in (["Ranges"], [], ["name", "min", "max"], ["albedo", 0.25, "0.5"], ["τ", -1, 1e6]):
        sheet.append(row)
    book.save("p.xlsx")
    assert xm.read_parameters("p.xlsx") == EXPECTED


def test_optional_columns():
    a, n, s, k, g, h = read(
        "name,min,max,units,group,distribution,levels,integer,choices\n"
        "a,0,1,m s-1,wind,uniform,6,no,\nn,1,9,-,NA,,,TRUE,\ns,,,,,,,,u|v|3\n"
        'k,,,,,,,,"1, 2.5"\ng,1e-3,10,,,log-uniform\nh,,,,,"norm(1, scale=2)"\n'
    )
    assert a == Parameter("a", 0, 1, units="m s-1", group="wind", levels=6)
    assert n == Parameter("n", 1, 9, integer=True)
    assert (s.choices, k.choices) == (("u", "v", 3), (1, 2.5))
    assert g.distribution.median() == pytest.approx(0.1)
    assert (h.distribution.mean(), h.distribution.std()) == (1, 2)


def test_salibs_groups_and_distributions():
    a, b, c, d = read("a 0 1\nb 0 1 g\nc 1 2 g norm\nd 1 2 NA norm\n")
    assert [p.group for p in (a, b, c, d)] == [None, "g", "g", None]
    assert c.bounds == pytest.approx(scipy.stats.norm(1, 2).ppf([0.01, 0.99]))


@pytest.mark.parametrize(
    "columns", [{"name": "what", "lower": "From"}, {"what": "name", "From": "lower"}]
)
def test_columns_names_the_rest(columns):
    assert read("what,from,max\n" + ROWS, columns=columns) == EXPECTED


def test_two_candidates_for_a_bound_need_a_choice():
    text = "name,min,max,lower_bound\na,0,9,3\n"
    with pytest.raises(xm.ParameterError, match="'min', 'lower_bound' could be the 'lower'"):
        read(text)
    assert read(text, columns={"lower": "lower_bound"}) == [Parameter("a", 3, 9)]


FLAGGED = "parameter,sens_flag,minValue,maxValue\na, 1, 0, 1\nb, 0, pft, pft\nc, 0, 0, 2\n"


def test_rows_that_are_switched_off_are_listed_once_and_not_checked():
    with pytest.warns(xm.MorrisWarning, match="switched off and left out: 'b', 'c'") as caught:
        assert read(FLAGGED) == [Parameter("a", 0, 1)]
    assert len(caught) == 1


def test_select():
    assert read(FLAGGED, select="a") == [Parameter("a", 0, 1)]
    with pytest.warns(xm.MorrisWarning, match="used as selected: 'c'"):
        assert [p.name for p in read(FLAGGED, select=["c", "a"])] == ["c", "a"]
    with pytest.raises(xm.ParameterError, match="`select` names 'z'"):
        read(FLAGGED, select=["a", "z"])


def test_one_error_lists_every_faulty_row():
    with pytest.raises(xm.ParameterError) as caught:
        read(CLEAN + "k,20percent,5\nm,pft,1\nr,2,1\ne,1,1\nalbedo,0,1\n,0,1\nz,0\n")
    head, *faults, _ = str(caught.value).splitlines()
    assert "'p.txt', 8 rows" in head
    words = ["repeated", "in percent", "'pft'", "reversed", "fixed", "repeated", "named ''", "'z'"]
    for line, word, fault in zip([2, *range(4, 11)], words, faults, strict=True):
        assert f"line {line}," in fault and word in fault


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("what,from,to\na,0,1\n", "no column for 'name', 'lower', 'upper' among 'what'"),
        ("name,min,max\n", "no rows"),
        ("name,min,max\na,0,5,1,5\n", "5 cells, for 3 columns"),
        ("name min max\na 1 2 000\n", "4 cells, for 3 columns"),
        ("name\tmin\tmax\na\t0.5\t1,500\n", "line 2: .*'1,500'.*thousands"),
        ("a 0 1 0.5\n", "more numbers than two bounds"),
        ("k 20percent 5\na 0 1\nb 0 1\n", "in percent"),
        ("name,min,max,default\na,10%,10%,0\n", "default is 0"),
        ("name,min,max,default\na,10%,50%,30%\n", "number as the default"),
        ("name,min,max,scale\na,-3,1,log\n", "not their logarithms"),
        ("name,min,max,fixed\na,0,1,no\nb,,,yes\n", "has no default"),
        ("pcf version=2\n* parameter data external\npar.csv\n", "PEST.*external"),
        ("name min max units group\na 0 1 g\n", "Write NA"),
        ("name,min,max,flag\na,0,1,maybe\n", "`flag` is 'maybe'"),
        ("name,min,max,dist\na,0,1,norm\n", r"such as norm\(0, 1\)"),
        ('name,dist\na,"uniform(2, 5)"\n', "loc= and scale="),
        ("name,dist\na,describe(1)\n", "'describe' is not a distribution"),
        ("name,dist\na,norm(open('x'))\n", "not a number"),
        ("name,choices,dist\na,1|2,norm(0)\n", "choices.*distribution"),
    ],
)
def test_what_cannot_be_read_safely_is_refused(text, message):
    with pytest.raises(ValueError, match=f"(?s)'p.txt'.*{message}"):
        read(text)


def test_rows_above_the_header_are_not_dropped_in_silence():
    with pytest.warns(xm.MorrisWarning, match="not read: 1"):
        assert read("z,0,1\n" + CLEAN) == EXPECTED


def test_a_huge_file_is_refused_unread():
    with open("p.csv", "wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ValueError, match="past the limit of 50,000,000"):
        xm.read_parameters("p.csv")


@pytest.mark.parametrize(
    ("column", "on", "off"),
    [("Scale", "log", "1"), ("transform", "Log10", "none"), ("log_scale", "yes", "no")],
)
def test_a_log_column_gives_a_log_uniform_range(column, on, off):
    a, b = read(f"name,min,max,{column}\na,1,100,{on}\nb,1,2,{off}\n")
    assert a.distribution.median() == pytest.approx(10) and b == Parameter("b", 1, 2)


def test_bounds_in_percent_and_as_arrays():
    got = read(
        "name,min,max,ini,integer,pft_mins,pft_maxs\na,20percent,50 %,0.3\nb,-10%,+30%,-10\n"
        'c,90%,900%\nd,0,10%,5\ne,25%,25%,10,yes\nf,pft,pft,,,"0,1.500","0,2E1"\n'
        'g,"[1, 2]",5\nh,50%,50%,2|-4\n'
    )
    assert [(p.lower, p.upper) for p in got] == [
        *[(0.24, 0.45), (-11, -7), (0.1, 10), (0, 5.5), (8, 12)],
        *[((0, 1.5), (0, 20)), ((1, 2), (5, 5)), ((1, -6), (3, -2))],
    ]
    assert [p.name for p in got if p.apply == "multiply"] == ["c"]


def test_percent_formats_in_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["name", "min", "max"])
    book.active.append(["other", 0, 1])
    sheet = book.create_sheet("ranges")
    rows = [["a", -0.2, 0.2, 5], ["b", 0.1, 0.1], ["c", 0.1, 0.3, 10], ["d", 0.1, 0.5, 0.3]]
    for row in [["name", "min", "max", "default"], *rows]:
        sheet.append(row)
    for low, high in sheet["B2:C5"]:
        low.number_format = high.number_format = "0%"
    book.save("p.xlsx")
    with pytest.warns(xm.MorrisWarning, match="read as numbers.*: 'd'\\.$"):
        got = xm.read_parameters("p.xlsx", sheet="ranges")
    assert [p.bounds for p in got] == [(4, 6), (0.9, 1.1), (9, 13), (0.1, 0.5)]


def test_fixed_apply_and_target():
    assert read(
        'name,min,max,default,fixed,apply,target\na,0.5,2,,no,Factor,"x[:, 1]; y"\n'
        "b,9,1,3,yes\nc,,,kain,x\nd,4,4,,1\n"
    ) == [
        Parameter("a", 0.5, 2, apply="multiply", target=["x[:, 1]", "y"]),
        *(Parameter(n, default=v, fixed=True) for n, v in zip("bcd", [3, "kain", 4], strict=True)),
    ]


def test_rows_that_are_not_screened_fill_templates_but_reach_python_only_on_request():
    text = "name,min,max,default\na,0,1,0.5\nn,9,1,25\nm,0,1,varies\n"
    design = xm.radial_design(read(text, select="a"), 1)
    assert xm.evaluate(len, design).y.max() == 1
    assert xm.evaluate(len, xm.radial_design(read(text, select="a", fix_others=True))).y.max() == 2
    Path("nl").write_text("{a} {n}")
    assert (xm.write_inputs(design, "m", templates="nl")[0] / "nl").read_text() == "0.0 25"
    Path("nl").write_text("{a} {m}")
    with pytest.raises(xm.ParameterError, match="Nothing fills {m}"):
        xm.write_inputs(design, "other", templates="nl")


@pytest.mark.parametrize(
    ("more", "cells", "message"),
    [
        ("target", "0.7", "'target' is not used"),
        ("target", "flow [m3/s]", "'target' is not used"),
        ("apply", "yes", "'apply' is not used"),
        ("fixed", "0.3", "'fixed' is not used"),
        ("default", "inf", "not numbers.*'a'"),
        ("default", "varies", "not numbers.*'a'"),
        ("default", '"1,500"', "thousands"),
        ("default,Default value", "1,2", "none is used"),
        ("transform", "logit", "scale of these is not used: 'a'"),
    ],
)
def test_a_column_that_means_something_else_only_gets_a_warning(more, cells, message):
    with pytest.warns(xm.MorrisWarning, match=message):
        assert repr(read(f"name,min,max,{more}\na,0.5,1,{cells}\n")) == "[Parameter('a', 0.5, 1.0)]"


def test_a_pest_control_file():
    with pytest.warns(xm.MorrisWarning) as caught:
        k, tied, stage = read(
            "pcf\n* control data\nrestart estimation\n3 1 1 0 1 0\n* parameter data\n"
            "k log factor 2.5 0.25 25 g 1 0 1\nk2 tied factor 2 0.5 5 g 1 0 1\n"
            "stage fixed factor 1 0.1 3 g -1 0 1\nk2 k\n* observation groups\nhead\n"
        )
    assert k.distribution.median() == pytest.approx(2.5) and not k.fixed
    assert [(p.fixed, p.default) for p in (tied, stage)] == [(True, 2), (True, 1)]
    assert [str(w.message).split(": ")[-1] for w in caught] == ["'stage'.", "'k2'.", "'stage'."]


def test_a_row_of_totals_is_told_from_a_parameter_named_total():
    with pytest.warns(xm.MorrisWarning, match="left out: 4, 5"):
        assert read(CLEAN + "TOTAL:,-0.75,1000000.5\nMean,-0.375,5e5\n") == EXPECTED
    assert read(CLEAN + "total,0,1\n")[-1].name == "total"
    assert len(read("name,min,max\na,0,1\nb,0,1\nmean,0,1\n")) == 3


def test_a_column_of_any_name_may_say_log():
    table = "name,min,max,prior,note\nk,0.01,100,log,log\nb,1,3,linear,old\n"
    assert [p.value_at(0.5) for p in read(table)] == pytest.approx([1, 2])
    assert read(table, columns={"scale": None})[0].value_at(0.5) == pytest.approx(50.005)


def test_a_default_beside_multiply_is_a_factor():
    with pytest.warns(xm.MorrisWarning, match="taken as a factor"):
        (p,) = read("name,min,max,default,apply\nporosity,20%,20%,0.4,multiply\n")
    assert p.bounds == pytest.approx((0.32, 0.48))
