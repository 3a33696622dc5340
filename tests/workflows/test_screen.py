"""screen against one test at a time, and on a real Dask cluster."""

import os
import tracemalloc

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from statsmodels.stats.multitest import multipletests

import nptest_r as npt


def responses(n=40, count=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random(n)
    strength = np.where(np.arange(count) % 2, 0, np.geomspace(0.1, 300, count))
    return x, strength * np.sin(7 * x)[:, None] + rng.normal(size=(n, count))


@pytest.mark.parametrize(
    "options, model_options",
    [
        ({}, {}),
        ({"h": "fs", "null": np.sqrt}, {"sigma": 1.0}),
        ({"h": 0.1, "norm": "uniform", "null": "~ log(x)"}, {"m": 3, "weights": np.arange(40) % 5}),
        ({"h": "gcv", "n_resamples": 99}, {"covariates": np.arange(40) ** 2}),
        ({"calibration": "wild", "n_resamples": 99}, {}),
        ({"n_resamples": 99}, {"errors": "logistic"}),
    ],
)
def test_values_agree_with_single_tests(options, model_options):
    x, Y = responses()
    Y[3, 10:80], Y[[x.argmax(), 9], 17] = np.nan, np.nan
    table = npt.screen(Y, x, **options, **model_options)
    for j in range(0, 300, 17):
        single = npt.SmoothingSpline(Y[:, j], x, missing="drop", **model_options).test(**options)
        assert table.pvalue[j] == pytest.approx(single.pvalue, rel=1e-7, abs=0)
        assert table.statistic[j] == pytest.approx(single.statistic, rel=1e-5)
        assert (table.h[j], table.nobs[j]) == pytest.approx((single.h, single.nobs))
    np.testing.assert_allclose(table.pvalue_fdr, multipletests(table.pvalue, method="fdr_bh")[1])
    assert options or table.pvalue.min() < 1e-25


def test_null_pvalues_are_uniform_into_the_tail():
    rng = np.random.default_rng(1)
    pvalues = npt.screen(rng.normal(size=(30, 200_000)), rng.lognormal(size=30)).pvalue
    for level, error in ((0.05, 0.003), (0.01, 0.0015), (0.001, 0.0004)):
        assert np.mean(pvalues <= level) == pytest.approx(level, abs=error)


def test_broken_columns_get_a_reason():
    x, Y = responses(count=2)
    columns = {
        "good": Y[:, 0],
        "constant": 2.0,
        "rounding error": (1 + x).astype(np.float32),
        "infinite": np.where(x > 0.5, np.inf, x),
        "n.d.": ["n.d.", *Y[1:, 1]],
        "no complete rows": np.nan,
        "distinct": np.where(np.arange(40) < 2, x, np.nan),
        "too large": 1e300 * Y[:, 1],
    }
    table = npt.screen(pd.DataFrame(columns), x)
    assert table.reason["good"] == "" and table.pvalue_fdr["good"] == table.pvalue["good"]
    for name, row in table.iloc[1:].iterrows():
        assert name in row.reason and np.isnan(row.pvalue) and not row.reject


def test_mistakes_that_concern_every_column_are_errors():
    x, Y = responses()
    for arguments, message in [
        ((Y.T, x), "Y.T"),
        ((Y, 0 * x), "constant"),
        ((pd.DataFrame(Y), pd.Series(x)[::-1]), "indexes"),
    ]:
        with pytest.raises(npt.InputError, match=message):
            npt.screen(*arguments)
    with pytest.raises(npt.InputError, match="no option 'bandwidth'"):
        npt.screen(Y, x, bandwidth=0.1)


def test_a_memmap_is_read_in_chunks(tmp_path):
    Y = np.lib.format.open_memmap(tmp_path / "y.npy", "w+", shape=(2000, 5000))
    rng = np.random.default_rng(2)
    Y[:] = rng.normal(size=Y.shape)
    x = rng.random(2000)
    tracemalloc.start()
    table = npt.screen(Y, x, h="fs", chunk_size=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < Y.nbytes / 3
    assert table.pvalue[4321] == pytest.approx(
        npt.SmoothingSpline(Y[:, 4321], x).test(h="fs").pvalue, rel=1e-6, abs=0
    )


def test_processes_and_threads_give_the_serial_result():
    x, Y = responses(n=300)
    Y[np.arange(9), 33 * np.arange(9)] = np.nan
    serial = npt.screen(Y, x, chunk_size=100)
    for backend in ("loky", "threading"):
        with joblib.parallel_config(backend):
            pd.testing.assert_frame_equal(
                npt.screen(Y, x, chunk_size=100, n_jobs=2), serial, check_exact=True
            )


def test_a_dask_cluster_gives_the_serial_result_when_a_worker_dies(tmp_path):
    parent = os.getpid()

    def fatal(name):
        """A null curve that kills the worker making the fifth call, once."""
        folder = tmp_path / name
        folder.mkdir()

        def null(x):
            if os.getpid() != parent:
                for count in range(5):
                    try:
                        (folder / str(count)).mkdir()
                    except FileExistsError:
                        continue
                    if count == 4:
                        os._exit(1)
                    break
            return x

        return null

    x, Y = responses(n=200, count=600)
    Y[0, ::50] = np.nan  # each chunk then calls the null on its worker
    nulls = {name: fatal(name) for name in ("screen", "study")}

    def run(client=None):
        screened = npt.screen(Y, x, nulls["screen"], chunk_size=50)
        if client:
            client.wait_for_workers(2, timeout=120)  # with one, joblib would run the tasks here
        studied = npt.simulate.study(
            {"line": lambda x: x}, nobs=20, null=nulls["study"], replicates=80
        )
        return screened, studied

    serial = run()
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client, joblib.parallel_config("dask"):
        spread = run(client)
    for name, ours, expected in zip(nulls, spread, serial, strict=True):
        assert (tmp_path / name / "4").exists()
        pd.testing.assert_frame_equal(ours, expected, check_exact=True)


@pytest.mark.parametrize("fdr", ["bh", "by"])
def test_decisions_are_at_the_chosen_fdr(fdr):
    x, Y = responses()
    table = npt.screen(Y, x, h="fs", fdr=fdr, alpha=0.1)
    reject, adjusted, *_ = multipletests(table.pvalue, 0.1, f"fdr_{fdr}")
    np.testing.assert_allclose(table.pvalue_fdr, adjusted)
    assert table.reject.tolist() == reject.tolist() != (table.pvalue <= 0.1).tolist()


@pytest.mark.parametrize("options", [{"family": "gamma"}, {"correlation": "ar1"}])
def test_responses_tested_one_by_one_do_not_pile_up(options):
    Y, peaks = np.random.default_rng(0).gamma(3, size=(200, 24)), []
    for count in (4, 24):
        tracemalloc.start()
        npt.screen(Y[:, :count], np.arange(200), n_resamples=199, progress=False, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 3e6


def test_a_binary_column_beside_proportions_gets_its_own_test():
    rng = np.random.default_rng(0)
    x, weights = rng.random(120), rng.uniform(2, 9, 120)
    shares, events = rng.binomial(8, 0.5, 120) / 8, 1.0 * (rng.random(120) < 0.3 + 0.4 * x**2)
    options = {"family": "binomial", "weights": weights}
    columns = events, shares, events[::-1]
    expected = [npt.SmoothingSpline(y, x, **options).test().pvalue for y in columns]
    found = npt.screen(np.column_stack(columns), x, **options).pvalue
    np.testing.assert_allclose(found, expected, rtol=1e-6)
