"""One bar, on stderr, that moves."""

import joblib
import numpy as np
import pytest

import nptest_r as npt
from nptest_r import _progress

RNG = np.random.default_rng(0)
X, Y = RNG.random(30), RNG.normal(size=(30, 70))
GAPPED = np.where(RNG.random(Y.shape) < 0.1, np.nan, Y)


@pytest.fixture
def bars(monkeypatch):
    """For each bar that is drawn, the shares that it has shown."""
    shown = []

    class Recording(_progress.tqdm):
        def __init__(self, **options):
            shown.append([options["initial"]])
            super().__init__(**options)

        def update(self, n):
            super().update(n)
            shown[-1].append(self.n)

    monkeypatch.setattr(_progress, "tqdm", Recording)
    monkeypatch.setattr(_progress, "_DELAY", 0.0)
    return shown


def single(errors="gaussian", n_resamples=16_000, **options):
    model = npt.SmoothingSpline(Y[:, 0], X, errors=errors)
    return model.test(h="fs", n_resamples=n_resamples, **options)


def study(**options):
    wild = {"wild": {"calibration": "wild", "n_resamples": 19}}
    return npt.simulate.study({"line": lambda x: x}, wild, nobs=20, replicates=4, **options)


def in_threads(**options):
    with joblib.parallel_config("threading"):
        npt.screen(GAPPED, X, chunk_size=20, n_jobs=2, **options)


BATCHES = [
    study,
    in_threads,
    lambda **options: npt.screen(GAPPED, X, **options),
    lambda **options: npt.screen(GAPPED[:, :5], X, np.sqrt, **options),
    lambda **options: npt.screen(Y[:, :5], X, calibration="wild", n_resamples=19, **options),
    lambda **options: npt.screen(Y, X, calibration="monte-carlo", n_resamples=16_000, **options),
]
SINGLE = [
    lambda: single(calibration="permutation"),
    lambda: single(calibration="wild"),
    lambda: single(calibration="monte-carlo"),
    lambda: single("logistic", 3400),
    lambda: npt.SmoothingSpline(Y[:, 0], X, correlation="ar1").test(),
    lambda: npt.SmoothingSpline(Y[:, 0] > 0, X, family="binomial").fit(df=4),
]


@pytest.mark.parametrize("work", BATCHES + SINGLE)
def test_long_work_shows_one_bar_that_moves(work, bars, capsys):
    work()
    (shares,), printed = bars, capsys.readouterr()
    assert len(set(shares)) >= 3 and shares == sorted(shares) and shares[-1] == pytest.approx(1)
    assert printed.out == "" and "%|" in printed.err and "\n" not in printed.err


@pytest.mark.parametrize("work", BATCHES)
def test_no_bar_is_shown_if_none_is_wanted(work, bars, capsys):
    work(progress=False)
    assert not bars and capsys.readouterr() == ("", "")


def test_short_work_shows_none(bars, monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", np.inf)
    single(calibration="wild")
    assert not bars


def test_a_failure_leaves_no_bar_behind(bars):
    with pytest.raises(ZeroDivisionError):
        _progress.tracked(lambda j: 1 / j, [2, 1, 0], 3)
    _progress.tracked(abs, [1, 2], 2)
    assert bars == [pytest.approx([1 / 3, 2 / 3]), [0.5, 1.0]]


def test_loops_in_one_step_share_it_and_never_move_the_bar_back(bars):
    _progress.tracked(lambda _: [_progress.tracked(abs, [1, 2], 2) for _ in "ab"], [1, 2], 2)
    assert sorted(set(bars[0])) == [0.25, 0.5, 0.75, 1.0] and bars[0] == sorted(bars[0])
