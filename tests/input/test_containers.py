"""Masks inside lists, sparse responses, and groups named by several columns."""

import json
import tracemalloc
from collections import deque

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import nptest_r as npt
from nptest_r._cli import main

Spline, F = npt.SmoothingSpline, npt.SmoothingSpline.from_formula
RNG = np.random.default_rng(0)
X, VALUES = RNG.random(60), RNG.normal(size=(60, 5))
HIDDEN = RNG.random(VALUES.shape) < 0.05
MASKED = np.ma.array(np.where(HIDDEN, 999.0, VALUES), mask=HIDDEN)
GAPPED = MASKED.filled(np.nan)
WRAPPERS = [list, tuple, deque, lambda rows: [list(row) for row in rows]]


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("dtype", [float, int])
def test_screen_skips_what_a_list_of_masked_rows_hides(wrap, dtype):
    Y = (10 * MASKED).astype(dtype)
    found = npt.screen(wrap(Y), X)
    assert found.nobs.tolist() == (~HIDDEN).sum(axis=0).tolist()
    pd.testing.assert_frame_equal(found, npt.screen(Y.astype(float).filled(np.nan), X))


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize(
    "call",
    [
        lambda v: Spline(v(np.s_[:, :1]), X, missing="drop").fit().fittedvalues,
        lambda v: Spline(X, v(np.s_[:, :1]), missing="drop").fit().fittedvalues,
        lambda v: Spline(X, X**2, covariates=v(np.s_[:]), missing="drop").fit(df=9).params,
        lambda v: Spline(VALUES[:, 1], X, offset=v(np.s_[:, :1]), missing="drop").fit().edf,
        lambda v: npt.KernelRidge(X, VALUES).fit().predict(v(np.s_[:])),
        lambda v: F("y ~ s(x) + Z", {"y": np.sin(9 * X), "x": X, "Z": list(v(np.s_[:]))}).nobs,
        lambda v: npt.assist.kron(v(np.s_[:])),
    ],
)
def test_a_mask_inside_a_list_means_missing(call, wrap):
    expected = call(lambda part: GAPPED[part])
    np.testing.assert_allclose(call(lambda part: wrap(MASKED[part])), expected)


def test_a_mask_inside_the_cells_of_a_table_means_missing():
    data = pd.DataFrame({"y": np.sin(9 * X), "x": X, "Z": pd.Series(list(MASKED), dtype=object)})
    assert F("y ~ s(x) + Z", data).nobs == (~HIDDEN.any(axis=1)).sum()


@pytest.mark.parametrize(
    "call",
    [
        lambda x: npt.simulate.study({"f": np.square}, design=x, replicates=2),
        npt.assist.cubic,
        npt.assist.tp,
        npt.assist.shrink0,
        lambda x: npt.theory.Eigensystem().functions(x, 3),
        lambda x: npt.theory.Eigensystem(x=x).functions(X, 3),
        lambda x: npt.theory.ridge_lambda(x, 100),
    ],
)
def test_a_masked_value_is_refused_where_none_may_be_missing(call):
    call(np.ma.array(X))
    with pytest.raises(npt.InputError):
        call(np.ma.array(X, mask=np.arange(60) == 7))


COUNTS = np.random.default_rng(1).poisson(1.0, (60, 7))


@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok", "bsr", "dia"])
def test_a_scipy_sparse_y_gives_the_dense_result(layout, kind):
    gapped = np.where(COUNTS == 4, np.nan, COUNTS)
    for Y, family in ((COUNTS, "poisson"), (COUNTS > 0, "binomial"), (gapped, "gaussian")):
        options = {"family": family, "chunk_size": 3, "n_resamples": 99}
        found = npt.screen(getattr(sparse, f"{layout}_{kind}")(Y), X, **options)
        assert found.pvalue.notna().all()
        pd.testing.assert_frame_equal(found, npt.screen(Y, X, **options))


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_pandas_sparse_y_gives_the_dense_result(fill):
    dense = pd.DataFrame(np.where(COUNTS == 4, np.nan, COUNTS)).assign(line=X).astype(np.float32)
    found = npt.screen(dense.astype(pd.SparseDtype(np.float32, fill)), X)
    assert "rounding error" in found.reason["line"]
    pd.testing.assert_frame_equal(found, npt.screen(dense, X))


def test_a_sparse_y_is_never_dense_as_a_whole(monkeypatch):
    monkeypatch.setattr("nptest_r._screen._plan._CHUNK_VALUES", 20_000)
    rows, count = 400, 5000
    Y = sparse.eye(rows, count, format="csr")
    npt.screen(VALUES, X)  # its imports are not to be counted
    tracemalloc.start()
    with pytest.warns(npt.AccuracyWarning, match="mostly zero"):
        npt.screen(Y, np.arange(rows) % 10, h="fs", progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * rows * count / 3


def trial():
    """The ids start again in each arm, and each subject has two trials of the same times."""
    levels = [["a", "b"], range(12), range(2), range(5)]
    d = pd.MultiIndex.from_product(levels, names=["arm", "id", "trial", "t"]).to_frame(index=False)
    rng = np.random.default_rng(2)
    d["y"] = np.repeat(rng.normal(size=24), 10) + 0.03 * d.t**2 + rng.normal(size=240)
    return d.assign(subject=d.arm + d.id.astype(str)).sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    "groups",
    [
        lambda d: d[["arm", "id"]],
        lambda d: d[["arm", "id"]].to_numpy(),
        lambda d: [d.arm, d.id],
        lambda d: (d.arm.to_numpy(), d.id.tolist()),
        lambda d: list(zip(d.arm, d.id, strict=True)),
        lambda d: d.subject.tolist(),
    ],
)
def test_several_columns_of_groups_are_their_combination(groups):
    d = trial()
    expected = Spline(d.y, d.t, groups=d.subject).test().pvalue
    assert expected != Spline(d.y, d.t, groups=d.id).test().pvalue
    assert Spline(d.y, d.t, groups=groups(d)).test().pvalue == expected
    assert F("y ~ t", d, groups=groups(d)).test().pvalue == expected


@pytest.mark.parametrize(
    "call",
    [
        lambda d, groups: F("y ~ t", d, groups=groups).test(),
        lambda d, groups: npt.KernelRidge.from_formula("y ~ t", d, groups=groups).test("constant"),
        lambda d, groups: npt.compare_curves("y ~ t", d, "arm", groups=groups),
        lambda d, groups: npt.gss.ssanova("y ~ t", d, subset="id > 0").test(groups=d[groups]),
    ],
)
def test_a_list_of_names_is_their_combination(call):
    d = trial()
    d.loc[0, ["id", "subject"]] = np.nan
    expected = call(d, "subject").pvalue
    assert call(d, ["arm", "id"]).pvalue == call(d, ["subject"]).pvalue == expected


def test_the_command_combines_repeated_groups(tmp_path, capsys):
    trial().to_csv(path := tmp_path / "trial.csv", index=False)
    assert main(["test", "--groups", "arm", "--groups", "id", str(path), "y ~ t", "--json"]) == 0
    expected = F("y ~ t", trial(), groups="subject").test().pvalue
    assert json.loads(capsys.readouterr().out)["pvalue"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda d: F("y ~ t", d, groups=["arm", "ID"]), "'ID' is not a column"),
        (lambda d: F("y ~ t", d, groups=d.subject.tolist()[1:]), "has 239 rows"),
        (lambda d: Spline(d.y, d.t, groups=["arm", "id"]), "no table here"),
        (lambda d: Spline(d.y, d.t, groups=[d.arm, d.id.sort_index()]), "different pandas indexes"),
        (
            lambda d: Spline(d.y, d.t, groups=d[["arm", "id"]].sort_index()),
            "different pandas indexes",
        ),
        (lambda d: Spline(d.y, d.t, groups=[d.arm, d.id.where(d.t > 0)]), "missing in 48 rows"),
    ],
)
def test_bad_columns_of_groups_are_refused(call, words):
    with pytest.raises(npt.InputError, match=words):
        call(trial())


@pytest.mark.parametrize("correlation", ["ar1", "ar"])
def test_repeated_times_get_two_mends_that_work(correlation):
    d = trial()
    with pytest.raises(npt.InputError, match=r"groups= alone is valid.*\['subject', 'trial'\]"):
        F("y ~ t", d, groups="subject", correlation=correlation)
    assert "each of 24 groups" in str(F("y ~ t", d, groups="subject").test().summary())
    by_trial = F("y ~ t", d, groups=["subject", "trial"], correlation=correlation)
    assert "each of 48 groups" in str(by_trial.test().summary())
