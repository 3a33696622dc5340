"""A survey's sampling units, whose totals vary only within strata.

The variance of a weighted total is estimated as if the units were drawn with replacement (Binder, 1983).
"""

import numpy as np

from ..._types import Array
from .correlation import Groups


class SamplingUnits(Groups):
    """The primary sampling units of a stratified survey, such as clinics within regions.

    Each argument has a value for each row: `codes` is its unit, numbered from zero; `strata` is its
    stratum; and `drawn` is how many units the whole survey has in that stratum. A subset of the rows may
    miss some of those units, which then count toward the variance with totals of zero.
    """

    def __init__(self, codes: Array, strata: Array, drawn: Array) -> None:
        super().__init__(codes)
        self._stratum, self._drawn = np.empty(self.count, int), np.empty(self.count)
        self._stratum[codes], self._drawn[codes] = np.unique(strata, return_inverse=True)[1], drawn
        self.strata, self.lonely = int(self._stratum.max()) + 1, int(np.sum(self._drawn == 1))

    @property
    def df(self) -> int:
        return self.count - self.strata

    def scores(self, residuals: Array, columns: Array) -> Array:
        """As for any groups, but the rows are Helmert's contrasts between the units of each stratum.

        So differences between strata add no variance. A stratum's only unit is compared with zero.
        """
        totals = super().scores(residuals, columns)
        # In order of size, a large total keeps nearly a contrast of its own, whatever the labels.
        order = np.lexsort([np.sum(totals**2, axis=1), self._stratum])
        totals, stratum, drawn = totals[order], self._stratum[order], self._drawn[order]
        ends = np.cumsum(np.bincount(stratum))[stratum]
        earlier = drawn - (ends - np.arange(self.count))  # units, with those outside the domain
        sums = np.cumsum(totals, axis=0) - totals
        sums -= sums[np.searchsorted(stratum, stratum)]
        kept, is_lonely = earlier > 0, drawn == 1
        scale = np.sqrt(drawn[kept] / (drawn[kept] - 1) / (earlier[kept] * (earlier[kept] + 1)))
        contrasts = (sums - earlier[:, None] * totals)[kept] * scale[:, None]
        return np.vstack([contrasts, totals[is_lonely]])
