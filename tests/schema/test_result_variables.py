"""Which variables of a Dataset count as the statistics of a result."""

import pytest
import xarray as xr

import xmorris as xm


@pytest.mark.parametrize("prefix", ["", "tas_"])
def test_a_derived_variable_does_not_replace_its_source(zones, prefix):
    result = xm.summarize(zones.to_dataset() if prefix else zones)
    name = f"{prefix}mu_star"
    more = result.assign(inverse=result[name].copy(data=1 - result[name].values))
    for given in (more, more[list(more)[::-1]]):
        xr.testing.assert_equal(xm.rank(given), xm.rank(result))
    with pytest.raises(xm.InputError, match=f"'first', 'inverse'.*'{name}'"):
        xm.rank(more.rename({name: "first"}))


def test_what_is_no_result_gets_its_own_remedy(zones):
    result = xm.summarize(zones)
    for given, remedy in [
        (result.mu_star, "whole Dataset"),
        ("morris.nc", "open_dataset"),
        (xr.Dataset({"tas": 1.0}), "Analyse the runs first"),
        (result.drop_attrs(), "keep_attrs"),
        (zones, r"summarize\(effects\)"),
        (xm.rank(result), "not what was derived"),
        (xm.dominant(result), "not what was derived"),
    ]:
        with pytest.raises(xm.InputError, match=remedy):
            xm.rank(given)
