"""The ladder's draws and their ranks."""

import numpy as np
import pytest

from nptest_r._core.testing import draws
from nptest_r._core.testing.ranks import SmallestPvalueLaw

WEIGHTS = 1 / (1 + (np.arange(1, 60)[:, None] / np.array([2, 4, 10])) ** 4)


@pytest.mark.parametrize("df_resid", [59, 60, 61, 500])
def test_remembered_draws_are_those_of_the_generator(df_resid, monkeypatch):
    def twice(seed):
        rng = np.random.default_rng(seed)
        values = [draws.ladder_values(WEIGHTS, df_resid, True, 99, rng) for _ in range(2)]
        return np.append(values, rng.random(dtype=np.float32))

    found = [twice(seed) for seed in (0, 0, 1)]
    monkeypatch.setattr(draws, "_REMEMBERED_DRAWS", 0)
    np.testing.assert_array_equal(found, [twice(seed) for seed in (0, 0, 1)])


@pytest.mark.parametrize("shift", [0.0, -3.0])
def test_single_precision_draws_are_ranked_like_any_others(shift):
    values = draws.ladder_values(WEIGHTS, 70, False, 999, np.random.default_rng(0)) + shift
    levels = np.linspace(0, 1, 2000)
    single, double = (SmallestPvalueLaw(values.astype(kind)).cdf(levels) for kind in "fd")
    np.testing.assert_array_equal(single, double)
