"""Arrays may be read-only: the user's, and those that joblib and Dask hand to a worker."""

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from distributed import Client, LocalCluster
from scipy import sparse

import nptest_r as npt

Spline = npt.SmoothingSpline


def arrays(n):
    rng = np.random.default_rng(0)
    x, z = rng.random(n), rng.normal(size=n)
    Y = np.sin(3 * x)[:, None] + (0.3 + x[:, None]) * rng.normal(size=(n, 4))
    Y[[3, 5], [1, 2]] = np.nan
    rows = np.arange(n)
    return {
        "x": x,
        "z": z,
        "y": Y[:, 0].copy(),
        "Y": Y,
        "X": np.column_stack([x, z]),
        "counts": rng.poisson(4, (n, 4)).astype(float),
        "w": rng.uniform(1, 2, n),
        "t": rows * 1.0,
        "g": rows % 70,
    }


def screens(a):
    """Options that between them reach each kind of model that a worker can be sent."""
    yield a["Y"], {}
    yield a["Y"], {"h": "gcv", "n_resamples": 99, "covariates": a["z"], "weights": a["w"]}
    yield a["Y"][:, :2], {"groups": a["g"], "n_resamples": 99}
    yield a["Y"][:, :2], {"correlation": "ar1", "time": a["t"], "n_resamples": 99}
    yield a["Y"][:, ::3], {"correlation": "ar", "time": a["t"], "n_resamples": 99}
    yield sparse.csr_array(a["counts"]), {"family": "poisson", "offset": a["z"] / 9}


def parallel_work(n, n_jobs):
    """At 400 rows the design's eigenvectors pass joblib's 1 MB, above which it maps arrays read-only."""
    a, jobs = arrays(n), {"n_jobs": n_jobs, "progress": False}
    tables = [npt.screen(Y, a["x"], chunk_size=1, **jobs, **options) for Y, options in screens(a)]
    assert all(table.pvalue.notna().all() for table in tables)
    means = {"bend": np.square}
    return [*tables, npt.simulate.study(means, design=a["x"], replicates=3, **jobs)]


def assert_same_tables(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=0)


@pytest.mark.parametrize("n, mapped_above", [(80, "1M"), (400, "1M"), (400, 1)])
def test_processes_give_the_serial_result_whichever_arrays_are_mapped(n, mapped_above):
    with joblib.parallel_config("loky", max_nbytes=mapped_above):
        assert_same_tables(parallel_work(n, 2), parallel_work(n, 1))


def test_processes_share_a_long_design_with_an_absorbed_factor():
    a = arrays(5600)
    options = {"covariates": pd.Categorical(a["g"]), "chunk_size": 1, "progress": False}
    with joblib.parallel_config("loky", max_nbytes=1):
        tables = [[npt.screen(a["Y"][:, ::3], a["x"], n_jobs=k, **options)] for k in (2, 1)]
    assert tables[0][0].pvalue.notna().all()
    assert_same_tables(*tables)


def test_a_studys_procedure_may_write_to_a_design_that_was_mapped():
    def procedure(x, y):
        x -= x.mean()
        return float(y[0] > 0)

    design = np.linspace(0, 1, 140_000)
    arguments = {"line": lambda x: x}, {"centring": procedure}
    tables = [
        [npt.simulate.study(*arguments, design=design, replicates=6, n_jobs=k)] for k in (2, 1)
    ]
    assert_same_tables(*tables)
    assert design[0] == 0


def test_dask_gives_the_serial_result_for_small_and_large_designs(tmp_path):
    serial = {n: parallel_work(n, 1) for n in (80, 400)}
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        for n, expected in serial.items():
            assert_same_tables(parallel_work(n, 2), expected)


def fitted_and_tested(model, new):
    prediction = model.fit().get_prediction(new)
    return [model.test().pvalue, *prediction.predicted_mean, *prediction.se_mean]


def table(a):
    return pd.DataFrame({name: v for name, v in a.items() if v.ndim == 1}, copy=False)


CALLS = {
    "spline": lambda a: fitted_and_tested(Spline(a["y"], a["x"], weights=a["w"]), a["x"]),
    "covariates": lambda a: Spline(a["y"], a["x"], covariates=a["z"]).test(a["w"]).statistic,
    "serial": lambda a: Spline(a["y"], a["x"], correlation="ar1", time=a["t"]).test().pvalue,
    "matrix": lambda a: Spline(a["y"], a["x"], correlation=a["R"]).test().pvalue,
    "groups": lambda a: fitted_and_tested(Spline(a["y"], a["x"], groups=a["g"]), a["x"]),
    "counts": lambda a: (
        Spline(a["counts"][:, 0], a["x"], family="poisson", offset=a["w"] - 1.5).fit().edf
    ),
    "ridge": lambda a: npt.KernelRidge(a["y"], a["X"]).fit().predict(a["X"]),
    "formula": lambda a: Spline.from_formula("y ~ s(x) + z", table(a), weights="w").fit().params,
    "compare": lambda a: npt.compare_curves("y ~ x", table(a), a["g"] % 2).pvalue,
    "linearity": lambda a: npt.linearity(sm.OLS(a["y"], a["X"]).fit())["x1"].pvalue,
    "screen": lambda a: npt.screen(a["Y"], a["x"]).pvalue,
    "ssanova": lambda a: npt.gss.ssanova("y ~ x + z", table(a), weights=a["w"]).d,
    "ssr": lambda a: npt.assist.ssr("y ~ x", "cubic(x)", table(a), weights=a["R"]).d,
    "study": lambda a: npt.simulate.study({"f": np.square}, design=a["x"], replicates=2).mean_h,
    "theory": lambda a: npt.theory.Eigensystem(x=a["x"]).functions(a["x"], 4),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_users_arrays_are_only_read(name):
    def given():
        return arrays(210) | {"R": 0.3 ** np.abs(np.subtract.outer(*[np.arange(210)] * 2))}

    writable, locked = given(), given()
    for values in locked.values():
        values.flags.writeable = False
    np.testing.assert_allclose(CALLS[name](locked), CALLS[name](writable), 1e-9, equal_nan=False)
    np.testing.assert_equal(writable, given())
    np.testing.assert_equal(locked, given())  # LAPACK ignores the flag
