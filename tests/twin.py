"""The definitions in plain float64 NumPy, one loop at a time, for the kernels to be held to."""

import warnings

import numpy as np
import scipy.stats


def effects(design, y, scale="unit"):
    """From responses over (trajectory, step, ...), for a design without groups."""
    value, position = design.value.values, design.position.values
    y = np.array(y, float)
    y[~np.isfinite(y)] = np.nan
    out = np.empty((len(y), value.shape[2], *y.shape[2:]))
    runs = y.reshape(-1, *y.shape[2:])
    for t, points in enumerate(position):
        for after in range(1, len(points)):
            before = 0 if design.attrs["kind"] == "radial" else after - 1
            (p,) = np.flatnonzero(points[after] != points[before])
            change, step = y[t, after] - y[t, before], value[t, after, p] - value[t, before, p]
            with warnings.catch_warnings(action="ignore"):
                if scale == "unit":
                    factor = 1 / (points[after, p] - points[before, p])
                elif scale == "physical":
                    factor = 1 / step
                elif scale == "difference":
                    factor = np.sign(step)
                elif scale == "range":
                    factor = np.sign(step) / (np.nanmax(runs, 0) - np.nanmin(runs, 0))
                elif scale == "standardized":
                    factor = value[..., p].std() / step / np.nanstd(runs, 0)
                else:
                    factor = value[t, :, p].std() / step / np.nanstd(y[t], 0)
                out[t, p] = np.where(change == 0, 0, change * factor)
    return out


def statistics(e, ddof=1):
    """Reduce the first axis."""
    with warnings.catch_warnings(action="ignore"):
        n = np.isfinite(e).sum(axis=0)
        mu_star, sigma = (
            np.nanmean(abs(e), 0),
            np.where(n > ddof, np.nanstd(e, 0, ddof=ddof), np.nan),
        )
        return {
            "mu": np.nanmean(e, 0),
            "mu_star": mu_star,
            "sigma": sigma,
            "min_abs": np.nanmin(abs(e), 0),
            "max_abs": np.nanmax(abs(e), 0),
            "relative_sigma": sigma / mu_star,
            "mu_star_se": np.nanstd(abs(e), 0) / np.sqrt(n),
            "median_abs": np.nanmedian(abs(e), 0),
            "n_effects": n,
        }


def intervals(e, indices, quantiles=(0.025, 0.975), method="linear", ddof=1):
    resampled = statistics(e[indices.T], ddof)
    with warnings.catch_warnings(action="ignore"):
        return {
            f"{name}_ci": np.nanquantile(values, quantiles, axis=0, method=method)
            for name, values in resampled.items()
            if name != "n_effects"
        }


def moment_intervals(e, quantiles=(0.025, 0.975)):
    """Hall (1992) for the two means, and Bonett (2006) with a kurtosis of at least 3."""
    n, found = np.isfinite(e).sum(axis=0), {}
    q = np.reshape(quantiles, (-1,) + (1,) * n.ndim)
    with warnings.catch_warnings(action="ignore"):
        for name, x in (("mu", e), ("mu_star", abs(e))):
            mean, error = np.nanmean(x, 0), np.nanstd(x, 0, ddof=1) / np.sqrt(n)
            skewness = np.nanmean((x - mean) ** 3, 0) / np.nanstd(x, 0) ** 3
            a = np.nan_to_num(skewness * np.sqrt(n - 1) / np.where(n > 2, n - 2, np.inf))
            y = scipy.stats.t.ppf(1 - q, n - 1)
            h = np.where(abs(a) < 1e-7, y, 3 / a * (np.cbrt(1 + a * (y - a / 6)) - 1))
            found[f"{name}_ci"] = mean - error * h
        found["mu_star_ci"] = np.maximum(found["mu_star_ci"], 0)
        z, variance = scipy.stats.norm.ppf(q), np.nanvar(e, 0, ddof=1)
        offsets = e - np.nanmean(e, 0)
        offsets += np.nanmean(offsets**3, 0) / np.nanvar(e, 0) / 6
        kurtosis = np.nanmean(offsets**4, 0) / np.nanvar(e, 0) ** 2
        c = n / (n - abs(z))
        error = c * np.sqrt((np.fmax(kurtosis, 3) - (n - 3) / n) / (n - 1))
        factor = np.where(n > abs(z), np.sqrt(c) * np.exp(z * error / 2), np.inf ** np.sign(z))
        found["sigma_ci"] = np.where(variance == 0, 0, np.sqrt(variance) * factor)
    return found


def assert_close(result, expected, e, tolerance):
    """Compare in units of each parameter's largest effect in each cell.

    The result must have each expected variable that its attribute `statistics` promises.
    """
    largest = np.fmax.reduce(abs(e), axis=0)
    promised = {*result.attrs["statistics"].split(), "n_effects"}
    assert promised >= {"mu", "mu_star", "sigma"}
    suffix = "_ci" if "mu_ci" in expected else ""
    for name in (name + suffix for name in promised - ({"n_effects"} if suffix else set())):
        unit = 1 if name.startswith(("relative", "n_")) else np.where(largest > 0, largest, 1)
        np.testing.assert_allclose(
            result[name].values / unit, expected[name] / unit, rtol=0, atol=tolerance, err_msg=name
        )
