"""Columns with missing values, against single tests."""

import joblib
import numpy as np
import pandas as pd
import pytest

import nptest_r as npt
from nptest_r._screen._plan import Job

RNG = np.random.default_rng(3)
X, Z = RNG.random(60), RNG.normal(size=(60, 2))
WEIGHTS = RNG.lognormal(size=60) * (np.arange(60) % 17 > 0)


def responses(x, count=12, share=0.06):
    """Some have a strong curve, some unequal variance, and some lack an end of x."""
    rng, place, j = np.random.default_rng(0), np.argsort(np.argsort(x)) / x.size, np.arange(count)
    Y = rng.normal(size=(x.size, count)) * np.where(j % 3, 1, np.exp(3 * place)[:, None])
    Y += np.outer(np.sin(7 * place), np.where(j % 2, 0, np.geomspace(0.3, 300, count)))
    Y[rng.random(Y.shape) < share] = np.nan
    Y[1 + j % (x.size - 1), j] = Y[x.argmax(), ::5] = Y[x.argmin(), ::4] = np.nan
    return Y


@pytest.fixture
def models(monkeypatch):
    """The number of missing rows in each model that is prepared."""
    counts, prepare = [], Job.prepare
    monkeypatch.setattr(Job, "prepare", lambda *a: counts.append(a[1].sum()) or prepare(*a))
    return counts


def agreeing(Y, x, options, model_options):
    table = npt.screen(Y, x, **options, **model_options)
    for y, row in zip(Y.T, table.itertuples(), strict=True):
        try:
            single = npt.SmoothingSpline(y, x, missing="drop", **model_options).test(**options)
        except npt.InputError as error:
            assert row.reason == str(error) and np.isnan(row.pvalue)
            continue
        assert row.pvalue == pytest.approx(single.pvalue, rel=1e-9, abs=0)
        assert (row.statistic, row.h) == pytest.approx((single.statistic, single.h), rel=1e-9)
        assert row.nobs == single.nobs and row.reason == ""
    return table


@pytest.mark.parametrize(
    "x, options, model_options",
    [
        (X, {}, {}),
        (X, {"alpha": 0.01, "radius": 3.0, "rng": 5}, {"variance": "assumed"}),
        (X, {"h": "fs"}, {"variance": "estimated"}),
        (X, {"h": 0.03}, {"weights": WEIGHTS, "m": 3}),
        (X, {}, {"weights": WEIGHTS, "sigma": 4.0}),
        (X, {"null": "constant"}, {"weights": WEIGHTS, "covariates": Z}),
        (X, {"null": "cubic"}, {"domain": (-1, 2), "m": 1}),
        (X, {"null": 0.5}, {"covariates": Z}),
        (X, {"null": "constant"}, {"periodic": True, "domain": (0, 0.8)}),
        (np.round(25 * X), {}, {"covariates": Z}),
        (np.round(4 * X), {}, {}),
        (np.exp(Z[:, 0]), {}, {}),
        (np.where(np.arange(60) == 40, np.nan, X), {}, {}),
        (X[:14], {}, {}),
        (X, {"null": "constant"}, {"periodic": True}),
        (X, {"null": lambda x: x - x.mean()}, {}),
        (X, {"null": "~ I(x > x.mean())"}, {}),
        (X, {"h": "fs", "norm": "uniform"}, {}),
        (X, {"h": 3e-5}, {}),
        (X, {}, {"covariates": np.arange(60) == 3}),
        (X, {}, {"correlation": 0.5 ** np.abs(np.arange(60) - np.arange(60)[:, None])}),
        (np.append(X[1:], 3000), {}, {}),
        (np.round(15 * X) + 1e-11 * (np.arange(60) == 20), {}, {}),
    ],
)
def test_each_column_gets_its_single_test(x, options, model_options):
    agreeing(responses(np.nan_to_num(x, nan=0.5), 6), x, options, model_options)


def test_columns_that_cannot_be_tested_get_the_single_reason():
    x = np.round(5 * X)
    Y = responses(x, 8)
    Y[:, 0], Y[:, 1], Y[:, 2] = 0 * Y[:, 0] + 2, 0 * Y[:, 1] + 0.1 * x, 1e200 * Y[:, 2]
    Y[x > 1, 3] = Y[x > 0, 4] = Y[:, 5] = Y[3:, 6] = np.nan
    assert agreeing(Y, x, {}, {}).reason.astype(bool).tolist() == [True] * 7 + [False]


def test_columns_that_lack_the_same_rows_share_a_model(models):
    Y = np.random.default_rng(0).normal(size=(60, 9))
    Y[7, 1::3] = Y[[2, 5], 2] = Y[[2, 5], 8] = np.nan
    agreeing(Y, X, {}, {})
    assert models == [0, 1, 2]


def test_chunks_and_jobs_change_nothing():
    Y = responses(X, 90)
    Y[:, 40:] = np.nan_to_num(Y[:, 40:])
    Y[7, 50:] = np.nan
    whole = npt.screen(Y, X)
    pieces = npt.screen(np.ma.array(np.nan_to_num(Y), mask=np.isnan(Y)), X, chunk_size=13)
    pd.testing.assert_frame_equal(pieces, whole, rtol=1e-8, atol=0)
    with joblib.parallel_config("threading"):
        spread = npt.screen(Y, X, chunk_size=13, n_jobs=2)
    pd.testing.assert_frame_equal(spread, pieces, check_exact=True)


def test_sparse_counts_are_noticed_beside_missing_values():
    Y = np.random.default_rng(0).poisson([0.2, 0.2, 3], size=(60, 3)).astype(float)
    Y[:35, 0] = Y[5, 1] = Y[6, 2] = np.nan
    with pytest.warns(npt.AccuracyWarning, match="2 columns"):
        npt.screen(Y, X)
