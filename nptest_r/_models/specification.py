"""A model's data and smoother, and the numerical design derived from them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from .._core.constants import DIRECTIONS, FEWEST_DESIGN_DF, FEWEST_GROUPS
from .._core.fit.covariance_spec import CovarianceSpec, ErrorEstimate
from .._core.fit.criteria import CRITERIA, Criterion
from .._core.fit.design import Design
from .._core.fit.fit import Fit
from .._core.fit.glm import Responses
from .._core.fit.smoothing import first_fit, fit_with_criterion, fit_with_df, fit_with_lam
from .._core.linalg.spectrum import sum_of_squares
from .._core.response.correlation import Groups, KnownMatrix, Times
from .._core.response.covariance import Covariance
from .._core.response.error_laws import ErrorLaw
from .._core.response.family import Binomial, ExponentialFamily
from .._core.response.levels import AbsorbedFactor
from .._core.response.survey import SamplingUnits
from .._core.terms.term import Term
from .._core.testing import diagnostics
from .._core.testing.null import Null
from .._errors import InputError
from .._input.dataset import Dataset
from .._input.nulls import read_null
from .._types import Array
from ..storage import Stored

# Past this a summary's check takes uneven times by their order, which is far quicker.
_UNEVEN_ROWS = 5000


def untestable(low: float, high: float) -> str | None:
    """Why a response with this range cannot be fitted or tested, if it cannot."""
    if low == high:
        return f"endog is constant ({low:g}), so there is nothing to fit or test."
    if high / 2 - low / 2 > 1e140 or high - low < 1e-140:
        return "endog is too large or too small to square. Change its units."
    return None


class Smoother(ABC):
    """What tells one kind of model from another."""

    words: str
    coarse = False  # whether a small basis and a rough search will do
    nuisance_columns = 0  # how many of the last covariates are the bends of other curves

    @abstractmethod
    def term(self, x: Array) -> Term: ...

    def accepted(self, null: Null) -> Null:
        """The null as this smoother tests it. One that it cannot test is refused."""
        return null

    @property
    def domains(self) -> dict[int, tuple[float, float]]:
        """For each predictor that has one, the range beyond which a prediction extrapolates."""
        return {}

    def smooths(self, data: Dataset) -> tuple[Any, ...]:
        """Its curves in one variable."""
        raise InputError("Only a SmoothingSpline has terms that are curves in one variable.")

    def contrast(self, data: Dataset, number: int) -> str:
        """Words for that curve if it is a difference or a coefficient, and not the response's own."""
        return ""

    def points(self, x: Array) -> Array:
        """The table of predictors as the term takes it."""
        return x

    def predictors(self, x: Array) -> Array:
        """The columns of that table that the errors may depend on."""
        return x

    def levels(self, x: Array) -> Array | None:
        """Each row's group, if groups are compared. Each has its own variance, and is its own series."""
        return None

    def bandwidth(self, lam: Any) -> Any:
        """h for this λ, if the smoother has such a thing."""
        return None


@dataclass(frozen=True, eq=False)
class Specification(Stored, kind="specification"):
    dataset: Dataset
    smoother: Smoother
    sigma: float | None
    law: ErrorLaw | None  # None for Gaussian errors
    variance: str = "auto"
    correlation: str | Array | None = None
    family: ExponentialFamily | None = None  # None for a Gaussian response with no offset

    @cached_property
    def used(self) -> Array | slice:
        """The rows of positive weight."""
        weights = self.dataset.weights
        return slice(None) if weights is None or weights.all() else weights > 0

    @cached_property
    def y(self) -> Array:
        return self.dataset.y[self.used]

    @cached_property
    def mean_weight(self) -> float:
        weights = self.dataset.weights
        return 1.0 if weights is None else float(weights[self.used].mean())

    @property
    def row_sizes(self) -> Array | None:
        """The used rows' trials or sampling weights, if they have any."""
        are_cases = isinstance(self.family, Binomial) or self.dataset.strata is not None
        weights = self.dataset.weights if are_cases else None
        return None if weights is None else weights[self.used]

    def mean_over(self, rows: Array | slice, columns: Array) -> Array:
        """Of these of the used rows, each counted by its size."""
        if (sizes := self.row_sizes) is None:
            return columns[rows].mean(axis=0)
        return sizes[rows] @ columns[rows] / sizes[rows].sum()

    @property
    def unit_sigma(self) -> float | None:
        """sigma at the mean weight, where the numerical layers put weight one."""
        return None if self.sigma is None else self.sigma / sqrt(self.mean_weight)

    @cached_property
    def _term(self) -> Term:
        return self.smoother.term(self.smoother.points(self.dataset.x[self.used]))

    @cached_property
    def design(self) -> Design:
        data, used = self.dataset, self.used
        # A family's weights depend on its fit, so they belong to its working model.
        weights = (
            None if data.weights is None or self.family else data.weights[used] / self.mean_weight
        )
        known = isinstance(self.correlation, np.ndarray)
        matrices = (KnownMatrix(np.asarray(self.correlation)[used][:, used]),) if known else ()
        covariance = Covariance(weights, matrices)
        names, levels = data.covariate_names, None
        if data.levels is not None and (found := data.factor):
            names, levels = (
                (*names, found[1].name),
                AbsorbedFactor(data.levels[used], len(found[1].levels), None),
            )
        return Design(self._term, data.covariates[used], names, covariance, levels)

    @cached_property
    def dense(self) -> "Specification":
        """For what cannot absorb a factor."""
        return (
            self if self.dataset.levels is None else replace(self, dataset=self.dataset.expanded())
        )

    def with_term(self, smoother: Smoother, term: Term) -> "Specification":
        """With another smoother, whose term is already built."""
        other = replace(self, smoother=smoother)
        vars(other)["_term"] = term
        return other

    def with_variance(self, variance: str) -> "Specification":
        """It shares the decompositions."""
        other = replace(self, variance=variance)
        vars(other).update(design=self.design, errors=replace(self.errors, variance=variance))
        return other

    @cached_property
    def errors(self) -> CovarianceSpec:
        data, design, times, groups = self.dataset, self.design, None, None
        x, levels = self.smoother.predictors(data.x[self.used]), self.smoother.levels(design.x)
        if data.strata is not None:
            units = self._sampling_units()
            return CovarianceSpec("assumed", design.covariance, x, design.covariates, groups=units)
        if data.groups is not None:
            groups = Groups(np.unique(data.groups[self.used], return_inverse=True)[1])
        if isinstance(self.correlation, str):
            if data.time is None and x.shape[1] != 1:
                raise InputError(
                    "With several predictors, correlation= needs time= to order the rows."
                )
            time = data.x[self.used, 0] if data.time is None else data.time[self.used]
            times = Times(time, groups.codes if groups else levels)
        if groups is not None and groups.count < FEWEST_GROUPS:
            self._require_own_levels(groups, times)
            groups = None
        has_dropout = bool(groups and x.shape[1] == 1 and groups.drop_out(x[:, 0]))
        if groups and has_dropout and times is None:
            # The working covariance then stands in for the missing visits, so it has to be right.
            times = Times(x[:, 0], groups.codes)
        many_lags = times is not None and self.correlation == "ar"
        if many_lags and times and not times.even:
            raise InputError(
                "correlation='ar' needs evenly spaced times with no gaps. Use 'ar1', which allows both, "
                "or pass the rows' numbers as time=."
            )
        variance = "assumed" if design.covariance.correlations else self.variance
        covariates = design.covariates[:, : -self.smoother.nuisance_columns or None]
        errors = CovarianceSpec(
            variance,
            design.covariance,
            x,
            covariates,
            times,
            many_lags,
            groups,
            absorbed=design.levels,
            ranked=design.term.ranking,
            has_dropout=has_dropout,
        )
        # A comparison is misled by variances that differ too little to be detected.
        return errors if levels is None else replace(errors, levels=levels, caution=1.0)

    def _sampling_units(self) -> SamplingUnits:
        columns: Any = self.dataset.groups, self.dataset.strata, self.dataset.drawn
        codes, strata, drawn = (column[self.used] for column in columns)
        units = SamplingUnits(np.unique(codes, return_inverse=True)[1], strata, drawn)
        if units.df < FEWEST_DESIGN_DF:
            raise InputError(
                f"The rows are in {units.count} sampling units and {units.strata} strata, which leaves "
                f"{units.df} degrees of freedom to estimate a variance. At least {FEWEST_DESIGN_DF} are "
                "needed. If the units are numbered within strata, pass strata=. Otherwise widen the "
                "subset, or pool more waves."
            )
        return units

    def _require_own_levels(self, groups: Groups, times: Times | None) -> None:
        """A few series are valid without sign flips, if the covariates give each its own level."""
        columns = np.column_stack([np.ones(groups.codes.size), self.design.covariates])
        members = np.eye(groups.count)[groups.codes]
        missed = members - columns @ np.linalg.lstsq(columns, members, rcond=None)[0]
        if times is None or np.abs(missed).max() > 1e-6:
            mend = "" if times else ", and leave out groups="
            raise InputError(
                f"groups has {groups.count} groups, and at least {FEWEST_GROUPS} are needed to learn how "
                f"groups vary. Give each its own level instead, as in 'y ~ s(x) + C(group)'{mend}. The "
                "result is then about these groups alone."
            )

    def read_null(self, null: Any) -> tuple[Null, str]:
        parsed, words = read_null(null, self.dataset, self.design.x, self.used)
        return self.smoother.accepted(parsed), words

    def noise_floor(self, y: Array, rounding: Array | None = None) -> Array:
        """For each column of y, the residual size that rounding alone could give."""
        low, high, x = y.min(axis=0), y.max(axis=0), self.design.x
        x_low, x_high = x.min(axis=0), x.max(axis=0)
        spread = np.where(x_high > x_low, x_high - x_low, np.inf)
        offset = np.max(np.maximum(-x_low, x_high) / spread)
        # Rounding in x moves a curve by its slope times the error.
        from_x = self.dataset.x_rounding / 16 * offset * (high - low)
        unit = self.dataset.y_rounding if rounding is None else rounding
        return unit * np.maximum(-low, high) + from_x

    def max_columns(self, fitted: int, rows_each: int, y: Array | None = None) -> int:
        """How many more columns the response, or `y`, can bear. Each also needs three events."""
        y = self.y if y is None else y
        max_columns = (y.size - fitted) // rows_each
        if self.family is None or not self.family.counts:
            return max_columns
        events = float(np.count_nonzero(y))
        if isinstance(self.family, Binomial):
            trials = self.responses(y[:, None]).weights[:, 0]
            events = min(float(trials @ y), float(trials @ (1 - y)))
        return min(max_columns, max(int(events / 3) - fitted, 2))

    def require_variation(self) -> None:
        if reason := untestable(self.y.min(), self.y.max()):
            raise InputError(reason)

    @property
    def information(self) -> float:
        """A likelihood fit is as precise as a Gaussian one with variance σ² over this."""
        return 1.0 if self.law is None else self.law.information

    def criterion(self, name: str, design: Design | None = None) -> Criterion:
        """In a survey's `design`, any rule goes by the design's variance."""
        if design and (variance := design.covariance.design_variance):
            return Criterion(
                "ubr" if name in ("gcv", "ubr") else "reml", design.n, design.p, variance
            )
        variance = self.unit_sigma and self.unit_sigma**2 / self.information
        return Criterion(name, self.design.n, self.design.p, variance)

    def fit(
        self,
        rule: str,
        value: float | None = None,
        y: Array | None = None,
        design: Design | None = None,
        mend: str = "Give df= or lam=.",
        size: int | None = None,
    ) -> Fit:
        """The Gaussian fit. `rule` is a criterion, "fs", or "lam" or "df" with that `value`.

        A criterion's basis grows as far as it needs, unless a rough idea at one `size` will do.
        """
        y, design = self.y if y is None else y, design or self.design
        if rule == "df" and value:
            return fit_with_df(design, y, value)
        if rule not in (*CRITERIA, "reml"):
            return fit_with_lam(design, y, value)
        if rule == "ubr" and self.sigma is None:
            raise InputError("'ubr' needs the error's sd. Give the model sigma=, or use 'gcv'.")
        self.require_variation()
        criterion = self.criterion(rule, design)
        fit = (
            first_fit(design, y)
            if size is None
            else Fit.of(design, design.accurate_to(size, DIRECTIONS), y)
        )
        self._require_noise(fit, rule, mend)
        return fit_with_criterion(fit, criterion) if size is None else fit.chosen_by(criterion)

    def _require_noise(self, fit: Fit, rule: str, mend: str) -> None:
        spectrum, rotated, y = fit.spectrum, fit.rotated, fit.y
        if spectrum.n - spectrum.free < 2:
            raise InputError(f"{spectrum.n} rows are too few for {rule!r}. {mend}")
        # A large basis holds polynomials only to about 1e-8, so look again at what is that small.
        if sum_of_squares(rotated.z)[0] + rotated.rest[0] <= 1e-8 * y.size * np.var(y):
            self.require_noise(y, rule)

    def require_noise(self, y: Array, rule: str) -> None:
        if self.design.residual_size(y) <= self.noise_floor(y[:, None])[0]:
            raise InputError(
                "endog has no noise: the model's unpenalised part, such as a straight line, fits it "
                f"to rounding error, so {rule!r} has nothing to choose by. Check that the response "
                "was not computed from x or the covariates."
            )

    def responses(self, y: Array) -> Responses:
        """For a model with a family."""
        assert self.family is not None
        data, ones = self.dataset, np.ones(self.dataset.y.size)
        weights, offset = (
            ones * none if v is None else v for v, none in ((data.weights, 1), (data.offset, 0))
        )
        return Responses(self.family, y, weights[self.used, None], offset[self.used, None])

    @property
    def is_binary(self) -> bool:
        return bool(self.responses(self.y[:, None]).binary[0])

    def outside_family(self, y: Array) -> Array:
        """For each column of y, what is wrong with its values; empty if nothing is."""
        assert self.family is not None
        wrong, wanted = self.family.outside(y)
        reasons = np.full(y.shape[1], "", dtype=object)
        for j in np.flatnonzero(wrong.any(axis=0)):
            value = y[wrong[:, j].argmax(), j]
            reasons[j] = f"A {self.family.name} endog must be {wanted}, but it holds {value:g}."
        return reasons

    def unusable(self, y: Array) -> Array:
        """For each column of y, why it cannot be fitted or tested; empty if it can."""
        ranges = zip(y.min(axis=0).tolist(), y.max(axis=0).tolist(), strict=True)
        reasons = np.array([untestable(low, high) or "" for low, high in ranges], dtype=object)
        return np.where(reasons == "", self.outside_family(y), reasons) if self.family else reasons

    def working(self, responses: Responses, eta: Array, sigma: float | None) -> "Specification":
        """The Gaussian model that one Newton step from η solves."""
        residuals, weights = responses.working(eta)
        y, full = np.zeros((2, self.dataset.y.size))
        y[self.used], full[self.used] = (eta - responses.offset + residuals)[:, 0], weights[:, 0]
        data = replace(self.dataset, y=y, weights=full)
        working = replace(self, dataset=data, sigma=sigma, family=None)
        if weights.all():
            vars(working)["_term"] = self._term
        return working

    def as_series(self) -> "Specification | None":
        """The model with more serial correlation than it has, if its rows look like a series."""
        data, errors = self.dataset, self.errors
        if errors.times is not None and errors.times.even and self.correlation == "ar1":
            return None if errors.groups else replace(self, correlation="ar")
        if self.correlation is not None or errors.dependent or errors.predictors.shape[1] != 1:
            return None
        x, dated = data.x[self.used, 0], data.axes[0].origin is not None
        # The first few gaps settle it for most data, without a sort.
        for values in (x[x <= x.min() + np.ptp(x) * 100 / x.size], x)[x.size <= _UNEVEN_ROWS :]:
            if values.size < 2 and dated:
                continue
            gaps = np.diff(np.sort(values))
            if not gaps.size or not gaps.all() or not dated and np.ptp(gaps) > 0.01 * gaps.min():
                return None
        try:
            data = data.expanded()
        except InputError:
            return None
        if x.size > _UNEVEN_ROWS and not Times(x, None).on_lattice:
            data = replace(data, time=np.argsort(np.argsort(data.x[:, 0])) * 1.0)
        return replace(self, dataset=data, sigma=None, law=None, correlation="ar1")

    def design_under(self, estimate: ErrorEstimate | None) -> Design:
        if estimate is None:
            return self.design
        return self.design.under(self.errors.covariance(estimate))

    def estimate_errors(
        self, size: int | None = None, weights: Array | None = None
    ) -> ErrorEstimate | None:
        """After a test: `size` is that of its basis, and `weights` any that it estimated."""
        if not self.errors.dependent and (self.variance != "estimated" or weights is not None):
            return None if weights is None else ErrorEstimate(weights=weights)
        mend = (
            "The errors cannot be estimated either: leave out variance=, correlation= and groups=."
        )
        if size is None and self.errors.dependent:
            # Taken as independent, such errors would ask for the largest basis, and for nothing.
            size = self.design.term.size_for_directions(DIRECTIONS)
        return self.errors.estimate(self.fit("gml", mend=mend, size=size), weights)

    def findings(self, size: int | None, *, variance: bool) -> diagnostics.ResidualDiagnostics:
        """From the basis of this size. `variance` is whether that still needs its own check."""
        design, known = self.design, vars(self).setdefault("_findings", {})
        if (size, variance) not in known:
            spectrum = design.accurate_to(size, diagnostics.DIRECTIONS).spectrum
            response = design.whitened(self.y)
            known[size, variance] = diagnostics.examine(
                spectrum, response, self.errors, variance=variance
            )
        return known[size, variance]
