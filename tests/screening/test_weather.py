import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xmorris as xm
from tests.helpers import command

SIZES = xr.DataArray([1, 0.5, 0.02, 0, 0, 0], {"parameter": list("abcdef")})
RANGES = dict.fromkeys("abcdef", (0, 1))
DESIGN = xm.trajectory_design(RANGES, 10, rng=0)
GRID = xr.DataArray(np.ones((6, 8)), {"lat": np.arange(-75.0, 76, 30), "lon": np.arange(8) * 45.0})
RIGHT = ["keep", "keep", "fix", "fix", "fix", "fix"]


def yearly(noise, design=DESIGN, sizes=SIZES, pattern=GRID, dim="year", count=10, seed=0):
    """A linear model with a trend that all runs share, and weather that each run has for itself."""
    signal = design.value.dot(sizes).drop_attrs() * pattern
    runs = signal + xr.DataArray(280 + 0.3 * np.arange(count), dims=dim)
    shape = runs.shape[2:]
    weather = [
        np.random.default_rng([seed, run]).normal(size=shape) for run in design.run.values.flat
    ]
    return (runs + noise * np.reshape(weather, runs.shape)).rename("tas")


def verdicts(responses, design=DESIGN, noise="year"):
    return xm.screen_runs(design, responses, noise=noise).verdict.values.tolist()


@pytest.mark.parametrize("dim, count, noise", [("year", 10, 0.3), ("member", 2, 0.13)])
def test_weather_is_not_taken_for_an_effect(dim, count, noise):
    runs = yearly(noise, dim=dim, count=count)
    plain, screened = (
        xm.screen_runs(DESIGN, runs.mean(dim)),
        xm.screen_runs(DESIGN, runs, noise=dim),
    )
    assert set(plain.verdict.values) == {"keep"} and "noise='year'" in plain.hint in plain.advice
    assert screened.verdict.values.tolist() == RIGHT and "hint" not in screened.attrs
    assert_allclose(screened.share, SIZES, atol=0.04)
    assert ((screened.share_lower <= SIZES) & (screened.share_upper >= SIZES)).all()
    assert (screened.area_share[3:] < 0.1).all() and screened.rules == "weather, bootstrap"


def test_without_noise_the_verdicts_and_figures_are_the_plain_ones():
    a, b, c = (DESIGN.value.sel(parameter=name, drop=True) for name in "abc")
    runs = yearly(0) + 0.15 * c * (a - b)
    plain, screened = (
        xm.screen_runs(DESIGN, runs.mean("year")),
        xm.screen_runs(DESIGN, runs, noise="year"),
    )
    assert_array_equal(screened.verdict, plain.verdict)
    for name in ("share", "share_lower", "share_upper", "area_share", "n_effects"):
        assert_allclose(screened[name], plain[name], atol=1e-9)
    assert "hint" not in plain.attrs


def test_the_advice_is_what_helps():
    nothing = xm.screen_runs(DESIGN, yearly(1, sizes=0 * SIZES), noise="year")
    assert set(nothing.reason.values) == {"nothing stands out from the noise"}
    assert nothing.more_runs == 0
    short = xm.screen_runs(DESIGN, yearly(1.5), noise="year")
    assert short.more_runs == 0 and "longer runs" in short.advice
    longer = yearly(1.5, count=10 * int(short.times_longer.max()))
    assert verdicts(longer).count("undecided") <= 1 < (short.verdict == "undecided").sum()
    few = DESIGN.isel(trajectory=slice(3))
    assert xm.screen_runs(few, yearly(0.1, few), noise="year").more_runs > 0


def test_an_output_of_pure_noise_keeps_nothing_and_is_named():
    runs = xr.Dataset({"tas": yearly(0.3), "pr": yearly(1, sizes=0 * SIZES, seed=1)})
    screened = xm.screen_runs(DESIGN, runs, noise="year")
    assert screened.verdict.values.tolist() == ["keep"] * 2 + ["undecided"] * 4
    assert screened.reason[-1] == "nothing stands out from the noise in 'pr'"


def test_several_outputs_with_land_a_failed_run_and_a_direction():
    other = yearly(0.3, sizes=SIZES.roll(parameter=2), seed=1)
    wind = (10 * (yearly(0.3, seed=2) - 282) % 360).assign_attrs(units="degree")
    runs = xr.Dataset({"tas": yearly(0.3).where(GRID.lon > 90), "pr": other, "wind": wind})
    runs = xm.with_roles(runs.where(DESIGN.run != 9), {"wind": "direction"})
    assert verdicts(runs) == ["keep"] * 4 + ["fix"] * 2


def test_a_winter_that_no_run_has_is_left_out():
    runs = yearly(0.3, pattern=GRID.expand_dims(season=["DJF", "JJA"]))
    assert verdicts(runs.where((runs.year > 0) | (runs.season == "JJA"))) == RIGHT


def test_a_run_that_ends_early_gives_no_mean():
    runs = yearly(0.3)
    with pytest.warns(xm.MorrisWarning, match="Run 9 lacks"):
        screened = xm.screen_runs(
            DESIGN, runs.where((runs.run != 9) | (runs.year < 5)), noise="year"
        )
    assert screened.verdict.values.tolist() == RIGHT and screened.n_effects.sum() == 58


def test_groups_and_steps_of_different_sizes():
    grouped = [
        xm.Parameter(n, 0, 1, group={"a": "ab", "b": "ab", "e": "ef", "f": "ef"}.get(n))
        for n in RANGES
    ]
    design = xm.trajectory_design(grouped, 10, rng=0)
    assert verdicts(yearly(0.3, design), design) == ["keep", "fix", "fix", "fix"]
    design = xm.trajectory_design(
        RANGES, 10, levels=8, jump={"f": 1} | dict.fromkeys("abcde", 4), rng=0
    )
    found = verdicts(yearly(0.3, design), design)
    assert found[:5] == RIGHT[:5] and found[5] != "keep"


def test_an_output_without_years_is_named():
    runs = xr.Dataset({"tas": yearly(0.3), "ecs": yearly(0).isel(year=0, lat=0, lon=0, drop=True)})
    with pytest.warns(xm.MorrisWarning, match="'ecs' has no dimension 'year'"):
        assert verdicts(runs) == RIGHT


@pytest.mark.parametrize(
    "runs, keywords, message",
    [
        (yearly(1, count=3), {"noise": "year"}, "3 entries.*at least 4 years"),
        (yearly(1, dim="member", count=1), {"noise": "member"}, "1 entry.*2 replicates"),
        (yearly(1).mean("year"), {"noise": "year"}, "4 years.*'lat', 'lon'.*reduce_time"),
        (yearly(1), {"noise": "step"}, "must name a dimension"),
        (yearly(1), {"noise": 0.1}, "must name a dimension"),
        (yearly(1), {"noise": "year", "floor": 0.1}, "Leave out `floor`"),
    ],
)
def test_bad_input_is_refused(runs, keywords, message):
    with pytest.raises(xm.InputError, match=message):
        xm.screen_runs(DESIGN, runs, **keywords)


def test_lazy_runs_are_read_once_and_give_the_same():
    runs, reads = yearly(0.3), []
    data = dask.array.from_array(runs.values, (5, -1, 3, -1, 4))
    lazy = runs.copy(data=data.map_blocks(lambda block: reads.append(1) or block, meta=data._meta))
    significant = xm.significance(DESIGN, lazy, noise="year")
    assert not reads and significant.significant.chunks
    xr.testing.assert_equal(significant.compute(), xm.significance(DESIGN, runs, noise="year"))
    found, expected = (xm.screen_runs(DESIGN, given, noise="year") for given in (lazy, runs))
    assert_allclose(found.share_upper, expected.share_upper)
    assert len(reads) == 2 * data.npartitions


@pytest.mark.parametrize("noise, right", [(0.3, True), (3, False)])
def test_rounds_decide_or_say_that_only_longer_runs_would_help(noise, right):
    design = xm.trajectory_design(RANGES, 3, rng=0)
    while not design.attrs.get("finished"):
        design = xm.refine_design(design, yearly(noise, design), noise="year")
    found = verdicts(yearly(noise, design), design)
    assert found == design.parameter_verdict.values.tolist() and "keep" not in found[2:]
    assert found == RIGHT if right else "longer runs" in design.statement
    assert right or design.sizes["trajectory"] < 30


def test_a_model_is_screened_in_rounds():
    def model(p):
        weather = np.random.default_rng(abs(hash(tuple(p.values())))).normal(0, 0.2, (8, 20))
        return xr.DataArray(p["a"] + weather, dims=("year", "site"))

    ranges = dict.fromkeys("abc", (0, 1))
    design, _ = xm.screen_model(model, ranges, noise="year", rng=0, levels=20, progress=False)
    assert design.parameter_verdict.values.tolist() == ["keep", "fix", "fix"]


def test_from_the_shell_the_years_are_kept_apart():
    runs = yearly(0.6, pattern=GRID[:, :4], dim="time", count=60)
    xm.save(runs.assign_coords(time=pd.date_range("2001", periods=60, freq="MS")), "runs.nc")
    xm.save(DESIGN, "design.nc")
    words = ("screen", "design.nc", "runs.nc", "--time", "mean")
    assert "--noise year" in command(*words).stdout
    assert command(*words, "--noise", "year", "-o", "verdicts.csv").exit_code == 0
    assert pd.read_csv("verdicts.csv").verdict.tolist() == RIGHT
    seasons = command(*words, "--by", "season", "--noise", "year", "-o", "verdicts.csv")
    assert seasons.exit_code == 0 and "keep" not in pd.read_csv("verdicts.csv").verdict[2:].tolist()
    assert "add --time mean" in command(*words[:3], "--noise", "year").stderr


def test_significance_finds_where_a_parameter_acts():
    a, b = (DESIGN.value.sel(parameter=name, drop=True) for name in "ab")
    north, east = GRID * (GRID.lat > 0), GRID * (GRID.lon > 200)
    runs = yearly(0.3, sizes=0 * SIZES) + a * north + 6 * (a - 0.5) * (b - 0.5) * east
    found = xm.significance(DESIGN, xr.Dataset({"tas": runs.where(GRID.lon > 0)}), noise="year")
    found, sea = found.tas_significant, GRID.lon > 0
    assert found.dims == ("parameter", "lat", "lon") and found.dtype == bool
    assert not found.where(~sea, False).any() and found[2:].mean() < 0.02
    for name, truth in (("a", north + east > 0), ("b", east > 0)):
        own = found.sel(parameter=name)
        assert own.where(truth & sea, True).all() and (own & ~truth).sum() <= 0.2 * own.sum()


def test_each_map_has_its_own_false_discovery_rate():
    from xmorris.screening.significance import _discoveries

    chances = np.random.default_rng(0).random((3, 2, 40)) ** 3
    expected = stats.false_discovery_control(chances, axis=-1) <= 0.1
    assert_array_equal(_discoveries(0.1, 1, chances), expected)


def test_the_hint_comes_for_one_idle_parameter_beside_weak_real_ones():
    sizes = SIZES.copy(data=[1, 0.6, 0.5, 0.4, 0.3, 0])
    assert "hint" in xm.screen_runs(DESIGN, yearly(0.25, sizes=sizes).mean("year")).attrs


@pytest.mark.parametrize("dim", ["lat", "season"])
def test_places_and_seasons_are_not_repeats(dim):
    with pytest.raises(xm.InputError, match="do not repeat one climate"):
        xm.screen_runs(DESIGN, yearly(0.3, dim="season", count=4), noise=dim)


@pytest.mark.parametrize("judge", [xm.refine_design, xm.screen_runs])
def test_rounds_that_began_with_noise_ask_for_it_again(judge):
    design = xm.refine_design(DESIGN, yearly(0.3), noise="year")
    with pytest.warns(UserWarning, match="chosen with noise='year'. Give that again") as said:
        judge(design, yearly(0.3, design).mean("year"))
    assert len(said) == 1


def test_significance_says_which_outputs_it_takes_to_have_no_noise():
    runs = xr.Dataset({"tas": yearly(0.3), "mean": yearly(0.3).mean("year")})
    with pytest.warns(UserWarning, match="'mean' has no dimension 'year'.* every effect"):
        assert xm.significance(DESIGN, runs, noise="year").mean_significant.all()


def test_replicates_may_have_a_file_each():
    design = DESIGN.isel(trajectory=slice(5))
    runs = yearly(0.05, design, pattern=GRID[:2, :2], dim="member", count=2)
    for run, member in np.ndindex(design.run.size, 2):
        one = runs.assign_coords(member=[0, 1]).isel(trajectory=run // 7, step=run % 7)
        one.drop_vars(["trajectory", "step", "run"])[..., member].to_netcdf(f"m{member}_{run}.nc")
    with pytest.raises(xm.ResponseError, match="'member' if they are replicates"):
        xm.open_ensemble("m*_{run}.nc", design)
    joined = xm.open_ensemble("m*_{run}.nc", design, preprocess=lambda r: r.expand_dims("member"))
    assert verdicts(joined, design, "member") == RIGHT


def test_parameters_that_do_not_even_change_the_weather_do_not_hide_the_noise():
    position = DESIGN.position.sel(parameter=list("abc")).values.reshape(-1, 3)
    seeds = np.c_[DESIGN.run.values.ravel() // 7, np.rint(3 * position)].astype(int)
    weather = [np.random.default_rng(seed).normal(0, 0.3, (6, 8, 10)) for seed in seeds]
    runs = yearly(0) + np.reshape(weather, (10, 7, 6, 8, 10))
    screened = xm.screen_runs(DESIGN, runs, noise="year")
    assert screened.verdict.values.tolist() == RIGHT and not screened.share_upper[3:].any()
    assert xm.significance(DESIGN, runs, noise="year").significant[2:].mean() < 0.05


def test_a_long_series_can_give_the_noise():
    runs = yearly(5, pattern=1, dim="time", count=20_000)
    assert verdicts(runs, noise="time")[:2] == RIGHT[:2]
