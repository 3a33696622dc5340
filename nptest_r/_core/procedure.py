"""A test prepared for one design and null, ready for any number of responses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._errors import InputError
from .._types import Array
from . import calibration, draws
from .bandwidth import error_exponents, ladder
from .bound_calibration import BoundTest, empirical_bounds
from .calibration import Verdict
from .criteria import Criterion
from .design import Design
from .frames import weighted
from .hypothesis import Null, Sample, hypothesis_for
from .settings import Settings, generator
from .splines import SplineDesign
from .statistic import Form, form_for

# A rule that looks at y must not also pick its basis from y, so it gets one of fixed size.
_DF_FOR_SEARCH = 24.0


@dataclass(frozen=True)
class Outcome:
    """Arrays are [rung, response], or one entry per response."""

    lams: Array
    df: Array
    statistics: Array
    rung_pvalues: Array
    best: Array
    pvalue: Array
    sigma: Array
    critical_value: Callable[[], float]  # of the first response, at its best rung
    kind: str  # "exact", "simulated", "approximate" or "bound"
    notes: tuple[str, ...] = ()

    def at_best(self, values: Array) -> Array:
        return values[self.best, np.arange(self.best.size)]


@dataclass(frozen=True)
class Procedure:
    """`lams` are the rungs; there are none if λ is chosen from each response."""

    form: Form
    settings: Settings
    lams: Array
    row_order: Callable[[Array], Array] | None = None
    bound: BoundTest | None = None
    notes: tuple[str, ...] = ()
    # Whether a λ chosen from y is refined as a fit's would be. A simulation has no need of that.
    polish: bool = True

    def run(self, responses: Array, sample: Sample) -> Outcome:
        """Test each column of `responses`: y − f₀, times √weight. `sample` is their rotation."""
        hypothesis, settings = self.form.hypothesis, self.settings
        name = settings.resolved_calibration
        uses_theta = self.form.biased or settings.from_response and hypothesis.theta is not None
        own_law = name in ("permutation", "wild") or uses_theta and hypothesis.sigma is None
        if own_law and responses.shape[1] > 1:
            columns = range(responses.shape[1])
            return _joined([self.run(responses[:, [j]], sample.columns([j])) for j in columns])

        lams = (
            self._chosen(sample, polish=self.polish)
            if settings.from_response
            else self.lams[:, None]
        )
        values = np.array([self.form.values(sample, lam) for lam in lams])
        shifts = np.array([self.form.shift(lam, sample.sigma) for lam in lams])
        if self.bound is not None:
            return self._by_bound(self.bound, self.form.statistic(values + shifts), sample.sigma)
        # At a fixed λ the shift is common to all draws, and leaving it out saves digits.
        compare_shifted = settings.from_response or name == "asymptotic"
        compared = values + shifts if compare_shifted else values
        verdict = self._calibrate(name, compared, lams, responses, float(sample.sigma[0]))

        def critical_value() -> float:
            shift = 0.0 if compare_shifted else shifts[verdict.best[0], 0]
            return float(self.form.statistic(np.array(verdict.cutoff(settings.alpha) + shift)))

        kind = {"exact": "exact", "asymptotic": "approximate", "wild": "approximate"}.get(name)
        if name == "permutation" and hypothesis.free.rank > 1:
            kind = "approximate"
        if name == "ladder" and lams.size == 1:
            kind = "exact"
        notes = self.notes
        if self.form.biased and hypothesis.sigma is None:
            kind = "approximate"
            notes += (
                "This statistic keeps the penalty's bias, so its null law depends on sigma, which "
                "was estimated: the p-value is not exact. Give sigma, or use method='second-order'.",
            )
        return Outcome(
            np.broadcast_to(lams, values.shape),
            np.broadcast_to([self.form.df(lam) for lam in lams], values.shape),
            self.form.statistic(values + shifts),
            verdict.rung_pvalues,
            verdict.best,
            verdict.pvalue,
            sample.sigma,
            critical_value,
            kind or "simulated",
            notes,
        )

    def _by_bound(self, bound: BoundTest, statistics: Array, sigma: Array) -> Outcome:
        pvalues, alpha = bound.pvalues(statistics[0]), self.settings.alpha
        lams, df = (
            np.broadcast_to(v, statistics.shape) for v in (self.lams, self.form.df(self.lams))
        )
        best = np.zeros(pvalues.size, dtype=int)
        return Outcome(
            lams,
            df,
            statistics,
            pvalues[None],
            best,
            pvalues,
            sigma,
            lambda: bound.cutoff(alpha),
            "bound",
            bound.notes(alpha),
        )

    def _chosen(self, sample: Sample, *, polish: bool) -> Array:
        """[1, response]: the λ that the criterion picks for y = f₀ + residuals."""
        hypothesis = self.form.hypothesis
        criterion = Criterion(str(self.settings.rule), hypothesis.spectrum.n, hypothesis.spectrum.p)
        e, z = hypothesis.eigenvalues, sample.u[hypothesis.unshrunk :]
        if hypothesis.theta is not None:
            z = z + hypothesis.theta / sample.sigma
        if not polish:
            return criterion.minimise_each(e, z, sample.rest)[None]
        columns = range(z.shape[1])
        return np.array([[criterion.minimise(e, z[:, [j]], sample.rest[[j]]) for j in columns]])

    def _null_values(self, samples: Iterable[Sample]) -> Array:
        parts = []
        for sample in samples:
            if self.settings.from_response:
                lam = self._chosen(sample, polish=False)[0]
                parts.append([self.form.values(sample, lam) + self.form.shift(lam, sample.sigma)])
            else:
                parts.append([self.form.values(sample, lam) for lam in self.lams[:, None]])
        return np.hstack(parts)

    def _calibrate(
        self, name: str, values: Array, lams: Array, responses: Array, sigma: float
    ) -> Verdict:
        form, count = self.form, self.settings.n_resamples
        if name == "asymptotic":
            return calibration.asymptotic(values, form.weights(lams[0]))
        rng = generator(self.settings.rng)
        samples = draws.gaussian_samples(form.hypothesis, sigma, count, rng)
        if name in ("exact", "ladder"):
            joint = None
            if self.lams.size > 1 and form.diagonal:
                joint = draws.ladder_values(form, self.lams, count, rng)
            elif self.lams.size > 1:
                joint = self._null_values(samples)
            return calibration.exact([form.law(lam, sigma) for lam in self.lams], values, joint)
        self.settings.require_enough_draws()
        if name != "monte-carlo":
            order = self.row_order(responses[:, 0]) if self.row_order else np.arange(len(responses))
            samples = draws.resampled(form.hypothesis, responses, name, sigma, count, rng, order)
        return calibration.simulated(values, self._null_values(samples))


def _joined(outcomes: list[Outcome]) -> Outcome:
    names = ("lams", "df", "statistics", "rung_pvalues", "best", "pvalue", "sigma")
    joined = {name: np.hstack([getattr(each, name) for each in outcomes]) for name in names}
    return replace(outcomes[0], **joined)  # type: ignore[arg-type]


def prepare(
    design: Design, null: Null, sigma: float | None, settings: Settings, *, precise: bool = False
) -> Procedure:
    """`sigma` is the error's standard deviation at the mean weight, if known."""
    if settings.calibration in ("permutation", "wild"):
        draws.require_resampling_within_limit(design.n, settings.n_resamples)
    added = null.added_columns(design, design.x)
    exponents = error_exponents(settings.alpha, settings.beta, null.composite)
    room = design.n - design.order - design.covariates.shape[1] - added.shape[1]

    def choose(eigenvalues: Array) -> Array:
        if not isinstance(settings.rule, str):
            return np.array([settings.rule])
        first = design.finite_sample_lam(eigenvalues, exponents, settings.radius)
        return np.array([first]) if settings.rule == "fs" else ladder(eigenvalues, first, room)

    if settings.from_response:
        decomposed = design.decomposed(design.size_for(_DF_FOR_SEARCH), added, precise=True)
        lams = np.zeros(0)
    else:
        keeps_bias = settings.method != "second-order" and not null.composite
        precise |= settings.norm == "uniform" or keeps_bias or settings.calibration == "bound"
        decomposed, lams = design.resolve(choose, added, precise=precise)
    hypothesis = hypothesis_for(design, decomposed, null, added, sigma)
    form = form_for(design, decomposed.basis, null, hypothesis, settings.method, settings.norm)
    if lams.size:
        form.require_informative(lams[0])

    def row_order(response: Array) -> Array:
        return np.lexsort([response, *design.x.reshape(design.n, -1).T])

    bound = None
    if settings.calibration == "bound":
        if not isinstance(design, SplineDesign):
            raise InputError(
                "calibration='bound' is for smoothing splines. Use calibration='auto'."
            )
        if settings.method == "first-order" and null.composite:
            raise InputError("The paper bounds a composite null only for method='second-order'.")
        bounds = empirical_bounds(design, decomposed, lams[0] ** (1 / (2 * design.m)))
        bound = BoundTest(bounds, settings.method == "first-order", null.composite)
    coarse = decomposed.coarseness(lams[0]) if lams.size else None
    notes = (f"{coarse} The p-value is valid all the same.",) if coarse else ()
    return Procedure(form, settings, lams, row_order, bound, notes)


def null_residuals(design: Design, null: Null, y: Array) -> Array:
    """y − f₀ for each column of y, centred if the null allows it, times √weight."""
    if null.offset is not None:
        y = y - null.offset[:, None]
    elif null.degree >= 0:
        y = y - y.mean(axis=0)
    return weighted(y, design.root_w)
