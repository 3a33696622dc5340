"""The default test of many responses that each lack a few rows, from one decomposition.

Each gets the numbers that `prepare` and `RobustTest` would give on its own rows. One for which that
is in any doubt gets NaN, and is left to them. Arrays have the response first.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._limits import EXACT_KNOTS, batches
from ..._progress import tracked
from ..._types import Array
from ..fit.design import Design
from ..fit.errors import VARIANCE_ROWS, Errors
from ..fit.leading import Leading
from ..fit.stacked import StackedLeading
from ..fit.variance import VarianceModel, curve_size
from ..linalg.downdate import Downdate, keeps_rank
from ..linalg.quadform import log_tails
from ..linalg.search import lams_for_dfs, shrinkage, shrinkage_for_dfs
from ..linalg.spectrum import GRAM_RANGE
from ..terms.spline import SplineTerm
from ..theory.bandwidth import error_exponents
from .calibration import SMALLEST_PVALUE
from .evidence import direction_count
from .null import Null, project_null
from .scales import FINEST_SHARE, LADDER_DF, finer_dfs
from .settings import Settings
from .stacked_scales import alike, finite_sample_lams, ladder_pvalues
from .statistics import second_order
from .variance import weighted_evidence

# Beyond so many missing rows, a decomposition of the others is as quick.
_MOST_MISSING = 150
_SAME_TRACE = 1e-9


def covers(design: Design, settings: Settings) -> bool:
    """Whether the smoother, the statistic and its law are ones that `IncompleteTest` knows."""
    usual = settings.method, settings.norm, settings.calibration
    return (
        usual == ("second-order", "empirical", "auto")
        and not settings.from_response
        and design.n <= VARIANCE_ROWS
        and design.levels is None
        # With more, the knots depend on the rows.
        and np.unique(design.x).size <= EXACT_KNOTS
    )


@dataclass(frozen=True)
class _Cases:
    """Responses with the same number of rows."""

    places: Array
    rows: Downdate
    residuals: Array  # from the null, whitened
    fitted: Array
    lam_unit: Array  # a response's own λ, over λ on the whole design's scale

    def __getitem__(self, which: Array | slice) -> "_Cases":
        arrays = self.residuals, self.fitted, self.lam_unit
        return _Cases(self.places[which], self.rows.cases(which), *(a[which] for a in arrays))

    def first(self, count: int) -> "_Cases":
        """With so many eigenvalues."""
        return replace(self, rows=replace(self.rows, eigenvalues=self.rows.eigenvalues[:, :count]))


class IncompleteTest:
    """For a spline with a knot at each x, independent Gaussian errors and a null without `terms`.

    If the domain is not `given`, it is the range of each response's own x. `errors` is None if the
    variance is assumed.
    """

    def __init__(
        self,
        design: Design,
        null: Null,
        sigma: float | None,
        settings: Settings,
        errors: Errors | None,
        domain_given: bool,
    ) -> None:
        assert isinstance(design.term, SplineTerm)
        added = null.added_columns(design.term, design.x)
        spectrum = design.decomposed(None, added).spectrum
        free = project_null(design, spectrum, null, added, sigma).free
        self._whole = Leading.of(spectrum, free, spectrum.eigenvalues.size)
        self._term, self._null, self._sigma = design.term, null, sigma
        self._settings, self._errors, self._domain_given = settings, errors, domain_given
        self._weights = design.covariance.row_weights(design.n)
        self._unpenalised = design.p + added.shape[1]
        places = np.unique(design.term.unit(design.x))
        gaps = np.diff(places, append=places[0] + (1 if design.term.periodic else 2))
        self._nearly_tied = gaps.min() < 1e-9

    def run(self, y: Array, floors: Array) -> Array:
        """[response, (statistic, p-value, λ)]. NaN marks the missing values in `y`.

        `floors` is the residual size that rounding alone could give with all the rows.
        """
        n, missing, found = self._whole.n, np.isnan(y), np.full((len(y), 3), np.nan)
        counts, groups = missing.sum(axis=1), []
        for group in alike(counts):
            if 0 < (k := counts[group[0]]) <= min(_MOST_MISSING, n - self._unpenalised - 3):
                groups += [group[part] for part in batches(group.size, n * (k + 10))]

        def test(places: Array) -> None:
            if (cases := self._cases(places, y[places], floors[places])) is not None:
                ranks = np.count_nonzero(cases.rows.eigenvalues, axis=1)
                for group in alike(ranks):
                    if rank := ranks[group[0]]:
                        self._test(cases[group].first(rank), found)

        tracked(test, groups, sum(map(len, groups)), len)
        return found

    def _cases(self, places: Array, y: Array, floors: Array) -> _Cases | None:
        whole, term, missing = self._whole, self._term, np.isnan(y)
        kept, gone = (np.nonzero(mask)[1].reshape(len(y), -1) for mask in (~missing, missing))
        fixed, vectors = map(np.ascontiguousarray, np.hsplit(whole.columns, [whole.fixed]))
        spans = np.full(len(y), term.span) if self._domain_given else np.ptp(term.x[kept], axis=1)
        # A periodic model with another period is another model.
        usable = keeps_rank(fixed, gone) & (spans == term.span if term.periodic else spans > 0)
        if not usable.any():
            return None
        kept, stretch = kept[usable], term.span / spans[usable]
        rows = Downdate.of(fixed, vectors, whole.eigenvalues, kept, gone[usable])

        y, weights = np.take_along_axis(y[usable], kept, axis=1), self._weights[kept]
        y -= y.mean(axis=1, keepdims=True) if self._null.offset is None else self._null.offset[kept]
        y *= np.sqrt(weights)
        residuals, free, total = y, rows.fixed[..., : whole.free], weights.sum(axis=1)
        for _ in range(2):
            residuals = residuals - (residuals[:, None] @ free @ free.swapaxes(1, 2))[:, 0]
        noisy = np.sum(residuals**2, axis=1) / total > (4 * stretch * floors[usable]) ** 2
        fitted = (y - residuals) / np.sqrt(weights)
        lam_unit = stretch ** (2 * term.m - 1) * whole.n / total
        return _Cases(places[usable], rows, residuals, fitted, lam_unit)[noisy]

    def _lams(self, cases: _Cases) -> Array:
        """[response, rung], on the whole design's scale. Zero for a rung that a response lacks."""
        settings, e, n = self._settings, cases.rows.eigenvalues, cases.residuals.shape[1]
        if not isinstance(settings.rule, str):
            return settings.rule / cases.lam_unit[:, None]
        exponents = error_exponents(settings.alpha, settings.beta, self._null.composite)
        own = e * cases.lam_unit[:, None]
        first = finite_sample_lams(own, self._term.order, n, exponents, settings.radius)
        first = (first / cases.lam_unit)[:, None]
        if settings.rule == "fs":
            return first
        room, dfs = FINEST_SHARE * (n - self._unpenalised), np.zeros((len(e), len(LADDER_DF)))
        for row, df in zip(dfs, shrinkage(e, first).sum(axis=(1, 2)).tolist(), strict=True):
            finer = finer_dfs(df, e.shape[1], room)
            row[: len(finer)] = finer
        return np.hstack([first, (dfs > 0) * lams_for_dfs(e, np.where(dfs > 0, dfs, 0.5))])

    def _test(self, cases: _Cases, found: Array) -> None:
        """For responses whose designs have one rank."""
        lams, e = self._lams(cases), cases.rows.eigenvalues
        finest = np.where(lams == 0, np.inf, lams).min(axis=1)
        # Neither lost in the whole design's rounding, nor close to interpolation. NaN fails too.
        usable = finest > np.maximum(1e-12 * cases.rows.whole[0], 1e-6 * e[:, -1])
        dfs = np.nan_to_num(shrinkage(e, finest[:, None]).sum(axis=(1, 2)))
        counts = np.array([direction_count(df) for df in dfs])
        # Rounding decides the rank beside near ties, so nothing but the draws may depend on it.
        clear = np.sum(e > 1e-14 * e[:, :1], axis=1)
        usable &= (clear >= counts) | (clear == e.shape[1]) & ~self._nearly_tied
        # How many eigenvalues a decomposition would keep.
        least = np.where(finest < GRAM_RANGE * e[:, 0], 1e-28, 1e-16) * e[:, 0]
        sizes, rungs = np.sum(e > least[:, None], axis=1), np.count_nonzero(lams, axis=1)
        for group in alike(usable, rungs, sizes, counts):
            if usable[j := group[0]]:
                own, directions = cases[group].first(sizes[j]), min(counts[j], sizes[j])
                found[own.places] = self._outcomes(own, lams[group, : rungs[j]], directions)

    def _outcomes(self, cases: _Cases, lams: Array, directions: int) -> Array:
        whole, rows, y = self._whole, cases.rows, cases.residuals
        n, s = y.shape[1], shrinkage(rows.eigenvalues, lams)
        unshrunk = rows.fixed[..., whole.free :]
        along = y[:, None] @ unshrunk
        squares, traces = rows.smoothed(y - (along @ unshrunk.swapaxes(1, 2))[:, 0], lams)
        variance = np.sum(y**2, axis=1, keepdims=True) / (n - whole.free)
        squares += np.sum(along**2, axis=2)
        values = squares / (self._sigma**2 if self._sigma else variance)
        dfs = s.sum(axis=2)
        # Two routes to one number, which part if either has lost digits.
        sound = (np.abs(traces - dfs) < _SAME_TRACE * np.maximum(dfs, 1)).all(axis=1)
        plain, accurate = self._credible(cases)
        sound &= accurate
        pvalues, best = np.full(len(y), np.nan), np.zeros(len(y), dtype=int)
        if (j := np.flatnonzero(sound & plain)).size:
            pvalues[j], best[j] = self._exact(values[j], s[j], n)
        weighted = np.flatnonzero(sound & ~plain)
        for part in batches(weighted.size, n * (whole.fixed + directions), 500_000):
            leading, accurate = self._leading(cases.rows.cases(weighted[part]), directions)
            j, leading = weighted[part][accurate], leading.cases(accurate)
            if j.size:
                values[j], pvalues[j], best[j] = self._weighted(cases[j], leading, dfs[j])
        each = np.arange(len(y)), best
        statistics = second_order(values[each] / n, self._term.order + dfs[each], n)
        numbers = np.column_stack([statistics, pvalues, lams[each] * cases.lam_unit])
        return np.where(np.isnan(pvalues)[:, None], np.nan, numbers)

    def _combined(self, logs: Array, weights: Array, dof: int) -> tuple[Array, Array]:
        """The p-value and the best rung, from each rung's log p-value."""
        smallest = np.maximum(np.exp(logs.min(axis=1)), SMALLEST_PVALUE)
        pvalues = ladder_pvalues(smallest, weights, dof, self._sigma is None, self._settings)
        return pvalues, logs.argmin(axis=1)

    def _exact(self, values: Array, s: Array, n: int) -> tuple[Array, Array]:
        weights, dof, studentised = self._whole.tested(s), n - self._whole.free, self._sigma is None
        size, x = weights.shape[2], values.ravel()
        terms = np.pad(weights.reshape(-1, size), ((0, 0), (0, int(dof > size))))
        df = np.append(np.ones(size), dof - size)[: terms.shape[1]]
        logs = log_tails(terms - x[:, None] / dof * studentised, df, x * (not studentised))
        return self._combined(logs.reshape(values.shape), weights, dof)

    def _stacked(self, columns: Array, eigenvalues: Array) -> Leading:
        return StackedLeading(columns, self._whole.free, self._whole.fixed, eigenvalues)

    def _leading(self, rows: Downdate, count: int) -> tuple[Leading, Array]:
        """Also whether each response's is accurate."""
        directions, accurate = rows.directions(count)
        columns = np.concatenate([rows.fixed, directions], axis=2)
        return self._stacked(columns, rows.eigenvalues[:, :count]), accurate

    def _variance(self, cases: _Cases, leading: Leading) -> tuple[VarianceModel, Array | None]:
        assert self._errors is not None
        means = cases.fitted if self._errors.may_follow_mean else None
        return self._errors.model_at(leading, cases.rows.kept), means

    def _credible(self, cases: _Cases) -> tuple[Array, Array]:
        """Whether the plain test stands, and whether that is known."""
        errors, rows, (responses, n) = self._errors, cases.rows, cases.residuals.shape
        credible, accurate = np.full(responses, errors is None), np.full(responses, True)
        if errors is not None and errors.variance == "auto":
            count = curve_size(self._stacked(rows.fixed, rows.eigenvalues))
            for part in batches(responses, n * (self._whole.fixed + count), 200_000):
                own = cases[part]
                leading, accurate[part] = self._leading(own.rows, count)
                model, means = self._variance(own, leading)
                credible[part] = model.credible(own.residuals, means, errors.caution)
        return credible, accurate

    def _weighted(self, cases: _Cases, leading: Leading, dfs: Array) -> tuple[Array, Array, Array]:
        """Each rung's value, the p-value and the best rung."""
        model, means = self._variance(cases, leading)
        y, e = cases.residuals, leading.eigenvalues
        evidence = weighted_evidence(leading, y, *model.fit(y, means)[1:], dfs, None)
        logs = np.array([evidence.log_sf(rung, row) for rung, row in enumerate(evidence.values)])
        # As in `joint_of`.
        s = shrinkage_for_dfs(e, dfs)
        return evidence.values.T, *self._combined(
            logs.T, leading.tested(s), leading.n - leading.free
        )
