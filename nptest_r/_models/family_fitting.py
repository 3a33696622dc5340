"""Fit a model with a family. At its solution the fit is the Gaussian one of a working response."""

from contextlib import suppress
from dataclasses import fields, replace
from math import sqrt
from typing import Any

import numpy as np

from .._core.constants import DIRECTIONS
from .._core.fit.covariance_spec import ErrorEstimate
from .._core.fit.glm import NOT_CONVERGED, PARTLY_SEPARATED, Responses, refined
from .._core.linalg.symmetric import TALL, orthonormal, side_by_side
from .._core.response.family import Binomial, NegativeBinomial
from .._core.response.links import LINK_NAMES
from .._errors import InputError
from .._progress import rounds
from .._types import Array
from .family_result import FamilyFit
from .fit_result import SmoothFit
from .fitting import fit_of
from .specification import Specification

_MOST_ROUNDS = 30
# The criterion may swing between two fits for ever, so after this many rounds λ stays.
_CHOOSING_ROUNDS = 15
_SHORT_STEP, _NEAR = 1.5, 0.2  # in η


def unpenalised_start(spec: Specification) -> tuple[Responses, Array, list[str]]:
    """The responses, their η without any bends, and any caveats on it."""
    if reason := spec.unusable(spec.y[:, None])[0]:
        raise InputError(reason)
    responses = spec.responses(spec.y[:, None])
    design = spec.design
    columns = side_by_side(design.term.polynomials(design.x, design.order - 1), design.centred)
    if design.names:
        design.reduced()  # names a collinear covariate
    columns = design.levels.within(columns) if design.levels else columns
    eta, converged = responses.unpenalised_fit(orthonormal(columns), design.levels)
    if reason := responses.failures(eta, converged, design.p)[0]:
        raise InputError(reason)
    return (
        responses,
        eta,
        [] if converged[0] else [PARTLY_SEPARATED.format(count=responses.decided(eta).sum())],
    )


class FamilySearch:
    """Alternates between the smoothing, the dispersion and the fit."""

    tolerance = 1e-7  # of the change in η, relative to its size

    def __init__(self, spec: Specification) -> None:
        self.spec = spec
        self.responses, self.eta, self.caveats = unpenalised_start(spec)
        family, y = self.responses.family, self.responses.y
        self.errors: ErrorEstimate | None = None
        self.near = False  # whether one more Newton step would leave a negligible error
        self.known = family.counts and (spec.variance == "assumed" or spec.is_binary)
        events = y * self.responses.weights if isinstance(family, Binomial) else y
        # Sparse counts can seem underdispersed, and the criterion would then chase them.
        whole = family.counts and np.allclose(events, np.round(events))
        self.least_scale = min(spec.mean_weight, 1.0) if whole else 1e-300
        self.scale: float | None = 1.0 if self.known else None
        self.lam: Any = np.inf

    def working(self, sigma: float | None) -> tuple[Specification, float]:
        """The working model, and λ over its own λ. Only a continuous response's weights have mean one."""
        working = self.spec.working(self.responses, self.eta, self.spec.sigma or sigma)
        return working, working.mean_weight / (
            1.0 if self.responses.family.counts else self.spec.mean_weight
        )

    def final(self) -> tuple[Specification, float]:
        return self.working(1.0 if self.scale == 1.0 and self.errors is None else None)

    def _newton_step(
        self, working: Specification, rule: str, value: Any, size: int | None
    ) -> tuple[Array, Any, float]:
        """The next η, and the working model's λ and residual variance."""
        responses = self.responses
        fit = working.fit(rule, value, design=working.design_under(self.errors), size=size)
        eta = responses.offset + fit.fitted[:, None]
        # Where rounds are cheap beside refining, a short step is best left for the next one.
        moved = float(np.abs(eta - self.eta).max())
        scale_free = responses.family.link.name in LINK_NAMES
        short = (
            (eta.size > TALL or self.spec.smoother.coarse)
            and responses.family.counts
            and scale_free
            and moved < _SHORT_STEP
        )
        short = short and np.isfinite(responses.loss(eta)[0])
        if not (self.errors or responses.family.is_linear or short):
            eta = refined(responses, fit, self.eta, working.mean_weight)
        self.near = bool(short and moved < _NEAR)
        return eta, fit.lam, fit.rss / max(fit.df_resid, 1e-8)

    def step(self, rule: str, value: Any, size: int | None) -> float:
        """Returns how far η moved, relative to its size."""
        family, responses = self.spec.family, self.responses
        if isinstance(family, NegativeBinomial) and family.alpha is None:
            family = family.estimated(responses.y[:, 0], self.eta[:, 0], responses.weights[:, 0])
            self.responses = responses = replace(responses, family=family)
        working, gain = self.working(sqrt(self.scale or 1.0))
        if rule == "gml" and self.scale and self.errors is None:
            rule = "reml"
        value = value / gain if rule == "lam" else value
        eta, lam, variance = self._newton_step(working, rule, value, size)
        if not (responses.family.link.name in LINK_NAMES or responses.is_possible(eta)[0]):
            raise InputError(NOT_CONVERGED)
        if not self.known:
            self.scale = max(variance * working.mean_weight, self.least_scale)
        live = ~responses.decided(eta) | (not responses.family.counts)
        change = np.abs(eta - self.eta)[live].max(initial=0.0) / (
            np.abs(eta[live]).max(initial=0.0) + 1e-300
        )
        self.eta, self.lam = eta, lam * gain
        return float(change) if live.any() else np.inf

    def settle(self, rule: str, value: float | None, *, roughly: bool = False) -> bool:
        # Each basis is a pass over the rows, and weights that are near need no finer one.
        size = (
            self.spec.design.term.size_for_directions(DIRECTIONS)
            if roughly and self.eta.size > TALL
            else None
        )
        change, swings = np.inf, False
        with rounds(0.2) as begin:
            for round_ in range(_MOST_ROUNDS):
                begin()
                if round_ > _CHOOSING_ROUNDS:
                    rule, value = "lam", self.lam
                before, last = self.eta, change
                change = self.step(rule, value, size)
                if change < self.tolerance or roughly and self.near:
                    return True
                # Under an estimated correlation no likelihood checks a step, and full ones can swing.
                swings = swings or bool(self.errors) and change > last / 2
                if swings:
                    self.eta = (self.eta + before) / 2
        return False

    def result(self, gaussian: SmoothFit, rule: str, *, converged: bool) -> FamilyFit:
        """The fit, from that of the `final` working model."""
        converged, caveats = converged and not self.is_separated, list(self.caveats)
        if not converged:
            caveats.append(
                "The fit did not converge: the curve may separate the outcomes, and is then driven to "
                "infinity. Its size there means little. Give df= or lam= to hold it."
            )
        own = {each.name: getattr(gaussian, each.name) for each in fields(gaussian)}
        own |= {"rule": rule, "converged": converged, "_caveats": (*caveats, *gaussian._caveats)}
        result = FamilyFit(**own, _original=self.spec, _family=self.responses.family)
        vars(result)["_solved"] = gaussian._solved
        return result

    @property
    def is_separated(self) -> bool:
        """Whether the curve predicts most rows perfectly."""
        counts = self.responses.family.counts and not self.caveats
        return bool(counts and np.mean(self.responses.decided(self.eta)) > 0.5)


def _searched(
    spec: Specification, rule: str, value: float | None, *, roughly: bool
) -> tuple[FamilySearch, bool]:
    """With whether it converged."""
    search = FamilySearch(spec)
    if rule == "ubr" and not (family := search.responses.family).counts and spec.sigma is None:
        raise InputError(
            f"'ubr' needs a known scale, which family={family.name!r} lacks. Use 'gml'."
        )
    converged = search.settle(rule, value, roughly=roughly)
    if spec.errors.are_estimated:
        search.errors = search.working(None)[0].estimate_errors()
        converged = search.settle(rule, value)
    return search, converged and not search.is_separated


def working_model(spec: Specification) -> tuple[Specification, ErrorEstimate | None]:
    """Near the fit; at a stiff one if the curve separates the outcomes or leaves the mean's range."""
    converged = False
    with suppress(InputError):
        search, converged = _searched(spec, "gml", None, roughly=True)
    if not converged:
        search = _searched(spec, "df", spec.design.p + 0.5, roughly=True)[0]
    return search.final()[0], search.errors


def family_fit_of(
    model: Any, spec: Specification, rule: str, value: float | None = None
) -> FamilyFit:
    search, converged = _searched(spec, rule, value, roughly=False)
    working, gain = search.final()
    gaussian = fit_of(model, working, "lam", search.lam / gain, search.errors)
    h = spec.smoother.bandwidth(search.lam)
    gaussian = gaussian._changed(h=h, lam=search.lam, _working_lam=gaussian.lam)
    return search.result(gaussian, rule, converged=converged)
