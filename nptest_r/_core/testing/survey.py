"""The test for a survey: the weighted statistic, over its design-based mean (Rao and Scott, 1984).

That mean is estimated from the contrasts between sampling units, so the ratio has a law like an F. Both its
degrees of freedom are Satterthwaite's, for each rung.
"""

from functools import partial

import numpy as np

from ..._types import Array
from ..fit.clusters import group_scores
from ..fit.covariance_spec import smooth_columns
from ..fit.eigenbasis import TruncatedEigenbasis
from ..linalg.saddlepoint import approximate_log_tails
from ..linalg.search import shrinkage_for_dfs
from ..response.survey import SamplingUnits
from .estimated_law import StatisticWithLaw, joint_of


def survey_law(
    eigenbasis: TruncatedEigenbasis, residuals: Array, units: SamplingUnits, dfs: Array
) -> StatisticWithLaw:
    """`eigenbasis` and the null's `residuals` are whitened by the sampling weights."""
    s = eigenbasis.tested(shrinkage_for_dfs(eigenbasis.eigenvalues[None], dfs))[0]
    tested, smooth = eigenbasis.columns[:, eigenbasis.free :], smooth_columns(eigenbasis)
    sigma = np.sqrt(residuals @ residuals / (eigenbasis.n - eigenbasis.free))
    # With a few heavy units, a real departure would inflate its own variance. So it is taken out.
    noise = eigenbasis.residuals(residuals / sigma, smooth)
    contrasts = group_scores(units, tested, eigenbasis.columns[:, :smooth], noise)
    sizes = contrasts**2 @ s.T  # [contrast, rung]
    mean, squares = np.maximum(sizes.sum(axis=0), 1e-300), np.sum(sizes**2, axis=0)
    # The statistic's df, from products of different contrasts, since their squares are biased.
    across = np.sum(s @ (contrasts.T @ contrasts) ** 2 * s, axis=1) - squares
    model_df = s.sum(axis=1) ** 2 / np.sum(s**2, axis=1)
    df = np.clip((mean**2 - squares) / np.maximum(across, 1e-300), 1.0, model_df)
    # How many contrasts of equal variance the unequal ones are worth.
    worth = np.clip(mean**2 / np.maximum(squares, 1e-300) * (1 + 2 / df), 1.0, units.df)
    each = np.broadcast_to((df / model_df)[:, None], s.shape)

    def log_sf(values: Array) -> Array:
        below = (values[0] / mean / worth)[:, None] * s
        weights, counts = np.hstack([s, -below]), np.hstack([each, each * worth[:, None]])
        return approximate_log_tails(weights, counts)[None]

    values = (s @ (residuals @ tested / sigma) ** 2)[None]
    joint = partial(joint_of, eigenbasis, dfs, True)
    return StatisticWithLaw(values, np.array([sigma]), log_sf, joint, {})
