"""Dropout and outliers. benchmarks/hard_errors.py and notes.py are the long studies."""

import numpy as np
import pytest
from scipy.signal import lfilter

import nptest_r as npt


def rejections(build, count):
    return sum(build(np.random.default_rng(k)).test(n_resamples=199).reject for k in range(count))


def visits(y, stays):
    subject, t = np.nonzero(stays)
    return npt.SmoothingSpline(y[stays] + 0.1 * t, t, groups=subject)


def leaving_when_high(rng):
    noise = lfilter([0.51**0.5], [1, -0.7], rng.normal(size=(800, 28)))[:, 20:]
    y = rng.normal(size=(800, 1)) + noise
    leaves = rng.random(y.shape) < 1 / (1 + np.exp(2.7 - y))
    return visits(y, np.cumsum(leaves, axis=1) - leaves == 0)


def low_half_leaves(rng):
    leaves, early = np.arange(100)[:, None] % 2 == 1, np.arange(8) < 4
    y = rng.normal(size=(100, 8)) + np.where(leaves, -0.6, 0.6) * early
    return visits(y + rng.normal(size=(100, 1)), early | ~leaves)


@pytest.mark.parametrize("build", [leaving_when_high, low_half_leaves])
def test_size(build):
    assert rejections(build, 40) <= 5


def test_the_note_gives_both_readings_only_where_subjects_leave():
    rng = np.random.default_rng(0)
    assert any("had all stayed" in note for note in low_half_leaves(rng).test().notes)
    scattered = visits(rng.normal(size=(60, 8)), rng.random((60, 8)) < 0.8)
    assert not any("had all stayed" in note for note in scattered.test().notes)


def test_outliers_do_not_pass_for_serial_correlation():
    rng = np.random.default_rng(0)
    models = (npt.SmoothingSpline(rng.lognormal(0, 1.5, 200), rng.random(200)) for _ in range(40))
    assert sum("Serial" in " ".join(each.test(n_resamples=99).notes) for each in models) <= 5


def test_a_binary_fit_converges_though_subjects_differ_greatly():
    rng, t = np.random.default_rng(1), np.arange(8)
    y = (
        50
        + rng.normal(0, 5, (300, 1))
        + rng.normal(-1, 1, (300, 1)) * t
        + rng.normal(0, 2, (300, 8))
    )
    leaves = (y[:, :-1] < 46) & (rng.random((300, 7)) < 0.6)
    subject, visit = np.nonzero(np.pad(np.cumsum(leaves, axis=1), ((0, 0), (1, 0))) == 0)
    fit = npt.SmoothingSpline(
        y[subject, visit] > 48, visit, groups=subject, family="binomial"
    ).fit()
    assert fit.converged and "had all stayed" in " ".join(fit.to_dict()["notes"])
