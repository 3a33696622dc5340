"""The result of fitting a model with a family."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import require_choice
from .._core.fit.glm import Responses
from .._core.response.family import ExponentialFamily, NegativeBinomial
from .._core.response.links import LINK_NAMES, Link
from .._errors import InputError
from .._input.new_rows import new_offset
from .._input.rows import Rows
from .._report import plots
from .._types import Array, Axes, Figure
from . import wording
from .fit_picture import Picture
from .fit_result import SmoothFit
from .prediction import Prediction
from .specification import Specification


@dataclass(frozen=True, eq=False)
class MeanPrediction(Prediction, kind="mean prediction"):
    """A prediction on the response's scale. Its limits are those of the link's scale, carried over."""

    _linear: Prediction = field(repr=False)
    _link: Link = field(repr=False)

    def conf_int(
        self, obs: bool = False, alpha: float = 0.05, *, simultaneous: bool = False
    ) -> Array:
        """Limits for the mean."""
        limits = self._linear.conf_int(obs, alpha, simultaneous=simultaneous)
        if self._link.name not in LINK_NAMES and self._link.power != 1:
            limits = np.maximum(limits, 1e-100)  # a power's range ends at zero
        with np.errstate(over="ignore"):
            return np.sort(self._link.mean(limits), axis=1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FamilyFit(SmoothFit, kind="family fit"):
    """A `SmoothFit` with a family. `params` and the curve are on the link's scale.

    `fittedvalues`, `resid` and predictions are on the response's. `scale` is the dispersion, `ssr` is
    Pearson's χ², and `rsquared` is the share of the deviance explained.
    """

    # `_spec` is the Gaussian model of the working response.
    _original: Specification
    _family: ExponentialFamily

    @property
    def family(self) -> str:
        """The family's name."""
        return self._family.name

    @property
    def _offset(self) -> Array:
        data = self._original.dataset
        return np.zeros(data.y.size) if data.offset is None else data.offset

    @property
    def fittedvalues(self) -> Any:
        """The fitted mean at each complete row."""
        return self._spec.dataset.labelled(self._family.link.mean(self._fitted + self._offset))

    @property
    def resid(self) -> Any:
        """y less `fittedvalues`."""
        return self._original.dataset.y - self.fittedvalues

    def _at_fit(self) -> tuple[Responses, Array]:
        """The used rows' responses under the fitted family, and their η."""
        spec = self._original
        responses = replace(spec.responses(spec.y[:, None]), family=self._family)
        return responses, (self._fitted + self._offset)[spec.used, None]

    @cached_property
    def _deviances(self) -> tuple[float, float]:
        responses, eta = self._at_fit()
        constant = responses.unpenalised_fit(np.full((self.nobs, 1), self.nobs**-0.5))[0]
        return float(responses.deviance(eta)[0]), float(responses.deviance(constant)[0])

    @property
    def deviance(self) -> float:
        """The residual deviance."""
        return self._deviances[0]

    @property
    def null_deviance(self) -> float:
        """That of the constant, with any offset."""
        return self._deviances[1]

    @property
    def rsquared(self) -> float:
        """One less `deviance` over `null_deviance`."""
        return 1 - self.deviance / self.null_deviance if self.null_deviance else np.nan

    def _shift(
        self, exog: Any, offset: Any, derivative: int, which: str, rows: Rows
    ) -> Array | float:
        require_choice("which", which, ("mean", "linear"))
        if derivative and which == "mean":
            raise InputError("Derivatives are on the link's scale. Pass which='linear' too.")
        if derivative or offset is None and exog is None:
            return 0.0 if derivative else self._offset
        return new_offset(self._original.dataset, exog, offset, rows)

    def predict(
        self,
        exog: Any = None,
        covariates: Any = None,
        *,
        derivative: int = 0,
        offset: Any = None,
        which: str = "mean",
    ) -> Any:
        """As `SmoothFit.predict`: the "mean", or with ``which="linear"`` the link of it.

        If the model has an offset, new rows need theirs: in their table, or as `offset`.
        """
        rows, centred = self._read(exog, covariates, derivative, interval=False)
        eta = rows.spread(self._mean(rows.x, centred, derivative, rows.levels))
        eta += self._shift(exog, offset, derivative, which, rows.rows)
        if which == "mean":
            eta[:] = self._family.link.mean(np.asarray(eta))
        return eta

    def get_prediction(
        self,
        exog: Any = None,
        covariates: Any = None,
        *,
        derivative: int = 0,
        weights: Any = None,
        offset: Any = None,
        which: str = "mean",
    ) -> Prediction:
        """`predict`, with Bayesian intervals for the mean. There are none for new observations."""
        found = super().get_prediction(exog, covariates, derivative=derivative, weights=weights)
        rows = Rows(found.se_mean.size, found.row_labels, "exog")
        eta = found.predicted_mean + self._shift(exog, offset, derivative, which, rows)
        linear, link = replace(found, predicted_mean=eta), self._family.link
        if self._family.is_linear:
            return linear
        linear = replace(linear, se_obs=None)
        if which == "linear":
            return linear
        errors = np.abs(link.slope(eta)) * linear.se_mean
        return MeanPrediction(
            link.mean(eta), errors, None, linear.df, linear.row_labels, linear, link
        )

    @property
    def _assumption_notes(self) -> list[str]:
        pearson = self.ssr / self.df_resid
        if self._original.variance != "assumed" or self._original.is_binary:
            return []
        return wording.dispersion_notes(pearson, self.df_resid) if self._family.counts else []

    def _facts(self) -> tuple[str, list[tuple[str, Any]], list[tuple[str, Any]]]:
        right = [("Dispersion", self.scale), ("Deviance", self.deviance)]
        if isinstance(self._family, NegativeBinomial):
            right.append(("alpha", self._family.alpha))
        return wording.model_words(self._original), [("Deviance explained", self.rsquared)], right

    def to_dict(self) -> dict[str, Any]:
        """The fit's numbers as built-in types, ready for strict JSON."""
        own = {"family": self.family, "link": self._family.link.name, "deviance": self.deviance}
        own |= {"null_deviance": self.null_deviance, "alpha": getattr(self._family, "alpha", None)}
        return super().to_dict() | wording.json_ready(own)

    @cached_property
    def _typical(self) -> Array | slice:
        """Without those that are predicted perfectly, whose coefficients are on their way to infinity."""
        responses, eta = self._at_fit()
        decided = responses.decided(eta)[:, 0]
        return ~decided if self._family.counts and not decided.all() else slice(None)

    def _picture(self, alpha: float) -> Picture:
        """On the link's scale, with the working responses averaged in bins of equal information."""
        picture, spec = super()._picture(alpha), self._spec
        if not self._family.counts:
            return replace(picture, y_name=wording.on_link(self._original, picture.y_name))
        design, weights = spec.design, spec.design.covariance.row_weights(self.nobs)
        x, y = plots.binned(design.x, self._adjusted(slice(None)), weights * spec.mean_weight)
        name = wording.on_link(self._original, picture.y_name)
        return replace(picture, rows=None, x=x[:, None], y=y, y_name=name)

    def _drawn(self, ax: Axes | None, alpha: float) -> Figure:
        """The fitted mean, at mean covariates and no offset."""
        picture, link, data = self._picture(alpha), self._family.link, self._spec.dataset
        near = np.interp(picture.x[:, 0], picture.grid[:, 0], picture.curve)
        figure, ax = plots.axes_or_new(ax)
        x, grid = (data.axes[0].for_plot(values[:, 0]) for values in (picture.x, picture.grid))
        plots.points(ax, x, link.mean(near) + link.slope(near) * (picture.y - near), picture.points)
        low, high = link.mean(picture.curve + np.outer([-1, 1], picture.margin))
        plots.band_between(ax, grid, link.mean(picture.curve), low, high, picture.label)
        at = ", at mean covariates" * bool(data.parameter_names)
        unit = " per unit of exposure" * (
            self._original.dataset.offset is not None and link.name == "log"
        )
        plots.finish(ax, data.x_names[0], f"mean of {data.y_name}{unit}{at}")
        return figure
