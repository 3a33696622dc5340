"""Phrases that the summaries of fits and tests share."""

import re
from collections.abc import Mapping
from math import isfinite, sqrt
from typing import Any

import numpy as np

from .._core.response.family import Binomial
from .._core.testing.diagnostics import ResidualDiagnostics
from .._core.testing.test import Outcome
from .._report.summary import pvalue_text
from .._types import Array
from .specification import Specification

_FAR_SHARE, _FEW_STRETCHES, _FEW_GROUPS, _FEW_COUNTS = 0.15, 12, 20, 15
_LARGELY = 0.6  # the share of the log weights
RULES = {
    "gcv": "generalised cross-validation (GCV)",
    "gml": "generalised maximum likelihood (GML)",
    "reml": "restricted maximum likelihood (REML), for each curve",
    "ubr": "the unbiased risk estimate (UBR)",
    "fs": "the paper's finite-sample rule",
    "lam": "the user",
    "df": "the degrees of freedom asked for",
}


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if names[most:] else "")


def model_words(spec: Specification) -> str:
    data = spec.dataset
    names = data.covariate_names
    if data.levels is not None and (found := data.factor):
        place, factor = found
        names = *names[:place], f"{factor.name} ({len(factor.levels):,} levels)", *names[place:]
    extras = [f"covariates {', '.join(dict.fromkeys(names))}"] if names else []
    extras += (
        [] if data.weights is None else ["weights" if data.strata is None else "sampling weights"]
    )
    extras += [] if data.offset is None else ["an offset"]
    if spec.family is not None and not spec.family.is_linear:
        extras.append(f"{spec.family.name} family, {spec.family.link.name} link")
    extras += ["a known correlation matrix"] if spec.design.covariance.correlations else []
    extras += [] if spec.law is None else [f"{spec.law.name} errors"]
    return "; ".join([spec.smoother.words, *extras])


def subject(spec: Specification) -> str:
    """What the curve is of."""
    mean = f"the mean of {spec.dataset.y_name}"
    if isinstance(spec.family, Binomial):
        mean = f"the probability of {spec.dataset.y_name}"
    if spec.family is not None and spec.family.link.name != "identity":
        mean = f"the {spec.family.link.name} of {mean}"
    return mean if spec.dataset.offset is None else f"{mean}, less the offset,"


def response_words(spec: Specification) -> str:
    """What rises and falls, on the response's own scale."""
    name, has_offset = spec.dataset.y_name, spec.dataset.offset is not None
    if isinstance(spec.family, Binomial):
        return f"the probability of {name}" + " (at no offset)" * has_offset
    if spec.family is not None and spec.family.link.name == "log" and has_offset:
        return f"the rate of {name}"
    return name + " (at no offset)" * has_offset


def ratio_name(spec: Specification) -> str | None:
    """What the exponential of a difference in the curve is called; None if it has no meaning."""
    family = spec.family
    if family is None or family.is_linear:
        is_logged = re.match(r"(np\.)?log\([^,]*$|(log|ln)[_. ]", spec.dataset.y_name)
        return "ratio of geometric means" if is_logged else None
    if isinstance(family, Binomial):
        names = {"logit": "odds ratio", "log": "risk ratio", "cloglog": "hazard ratio"}
        return names.get(family.link.name)
    return {"log": "rate ratio" if family.counts else "ratio of means"}.get(family.link.name)


def on_link(spec: Specification, name: str) -> str:
    """An axis's label, for the response `name` on the scale of the curve."""
    name += ", less the offset" * (spec.dataset.offset is not None)
    link = spec.family.link.name if spec.family else "identity"
    return name if link == "identity" else f"{link} scale: {name}"


def is_sparse_count(y: Array) -> Array:
    """For each column, whether it holds counts that are mostly zero."""
    sparse = np.count_nonzero(y, axis=0) < len(y) / 2
    sparse[sparse] = np.all((y[:, sparse] >= 0) & (y[:, sparse] % 1 == 0), axis=0)
    return sparse


def dispersion_notes(dispersion: float, df_resid: float) -> list[str]:
    if dispersion < max(1.2, 1 + 3 * sqrt(2 / df_resid)):
        return []
    return [
        f"Overdispersion: the variance is {dispersion:.1f} times the family's, which was assumed, so "
        "intervals are too narrow and p-values too small. Use variance='auto'."
    ]


def row_counts(spec: Specification) -> list[tuple[str, Any]]:
    data = spec.dataset
    counts = [("Dropped as missing", data.n_dropped), ("Zero weight", data.y.size - spec.y.size)]
    counts.append(("Outside the subset", data.outside))
    return [("No. Observations", spec.y.size), *(count for count in counts if count[1])]


def error_words(found: Mapping[str, float]) -> str:
    """What was estimated about the errors; empty if nothing was."""
    if "units" in found:
        units, strata = found["units"], found["strata"]
        within = f" in {strata:,} strata" * (strata > 1)
        return f"by the design: {units:,} sampling units{within}, {units - strata:,} degrees of freedom"
    parts = []
    if "groups" in found:
        parts.append(f"correlated within each of {found['groups']:,} groups")
    if "groups" in found and "rho" in found:
        parts.append(f"filtered by a working AR(1) correlation of {found['rho']:g}")
    elif "rho" in found:
        parts.append(f"AR({found['lags']}), with lag-one correlation {_rounded(found['rho'])}")
    if "dispersion" in found:
        parts.append(f"overdispersion is allowed for; it is estimated at {found['dispersion']:.3g}")
    if "sd_ratio" in found:
        parts.append(
            f"weighted by an estimated variance; the sd changes {_fold(found['sd_ratio'])}"
        )
    return "; ".join(parts)


def _rounded(rho: float) -> str:
    return f"{rho:.2f}" if abs(rho) < 0.985 else f"{rho:.4f}"


def _fold(ratio: float) -> str:
    return f"{ratio:.1f}-fold" if ratio < 10 else f"{ratio:,.0f}-fold"


def survey_notes(found: Mapping[str, float]) -> list[str]:
    if not (count := found.get("lonely_strata")):
        return []
    return [
        f"In {count} of the strata there is only one sampling unit. Its total is compared with zero, and "
        "not with its stratum's mean, which tends to overstate the variance."
    ]


def undone_weights(found: Mapping[str, float]) -> list[str]:
    if found.get("weights_undone", 0.0) < _LARGELY:
        return []
    return [
        "The estimated variance largely cancels the weights, so they do not look like inverse variances. If "
        "they are a survey's, pass them as sampling_weights=; if they count rows, as frequency_weights=."
    ]


def estimation_notes(outcome: Outcome, nobs: int, alpha: float) -> list[str]:
    """What a test did about its errors, and the cases in which that is known to fall short."""
    found, notes, reject = outcome.found, [], outcome.pvalue[0] <= alpha
    if "sd_ratio" in found and outcome.calibration not in ("serial", "groups"):
        notes.append(
            "Unequal variance is allowed for: rows are weighted by an estimate of it. Heavy tails can "
            "prompt this too. With one variance assumed, the p-value would be "
            f"{pvalue_text(outcome.assumed or 0.0)}."
        )
    notes += survey_notes(found) + undone_weights(found)
    if "pearson" in found:
        notes += dispersion_notes(found["pearson"], found["pearson_df"])
    if (
        "dispersion" in found
        and nobs < _FEW_COUNTS
        and not reject
        and (outcome.assumed or 1) <= alpha
    ):
        notes.append(
            "With so few rows, overdispersion cannot be told from a departure. If you know that the "
            "counts vary only as the family says, use variance='assumed'."
        )
    if found.get("share", 0.0) > _FAR_SHARE:
        far = (
            "A few far rows carry much of this test, and the data say little about their variance."
        )
        if 1e-6 < outcome.pvalue[0] <= alpha:
            notes.append(
                f"{far} If they are noisier than the rest, the p-value may be too small. Test again "
                "without them, or on a scale such as log(x)."
            )
        elif not reject and (outcome.assumed or 1.0) <= alpha:
            notes.append(
                f"{far} A bend that only they show is hard to tell from noise. If you know that they "
                "are no noisier than the rest, use variance='assumed'."
            )
    if found.get("groups", np.inf) < _FEW_GROUPS and not reject:
        notes.append(
            f"With only {found['groups']} groups, even a large departure can be missed if few of the "
            "groups show it."
        )
    if "as_observed" in found:
        stayed, seen = (pvalue_text(found[key]) for key in ("had_all_stayed", "as_observed"))
        notes.append(
            f"Some groups leave early. For the mean of the rows observed p = {seen}, and for the mean had "
            f"all stayed p = {stayed}. The larger is reported, and the curve drawn is the second."
        )
    if "fewest" in found:
        notes.append(
            f"One curve rests on only {found['fewest']} of the groups, so the p-value is rough, and a "
            "real difference can be missed."
        )
    if "rho_sd" in found:
        if reject:
            highest = found["rho"] + found["rho_sd"]
            notes += short_series(highest, nobs, "The p-value may be too small")
        elif may_be_curve(found["rho"], nobs):
            notes.append(
                "The correlation is so strong that it may be the curve itself. A step, a sharp bump "
                "or a cycle can then be missed, however large: look at the plot."
            )
        elif _stretches(found["rho"], nobs) < 50 and found["rho"] > 0.2:
            notes.append(
                "In a series this short, such correlation can hide a wave, a bump or a step: only a "
                "broad bend is likely to be found."
            )
    return notes


def _stretches(rho: float, nobs: int) -> float:
    return nobs * (1 - rho) / (1 + rho)


def may_be_curve(rho: float, nobs: int) -> bool:
    return _stretches(rho, nobs) < _FEW_STRETCHES


def short_series(rho: float, nobs: int, harm: str) -> list[str]:
    stretches = _stretches(rho, nobs)
    if stretches >= _FEW_STRETCHES:
        return []
    return [
        f"The series may be worth only {max(stretches, 2):.0f} independent rows, too few to tell the curve "
        f"from the correlation. {harm}."
    ]


def assumption_notes(
    findings: ResidualDiagnostics, calibration: str | None, *, weighted: bool, gaussian: bool = True
) -> list[str]:
    """What the residuals say against independent errors, and what to do. A fit has no `calibration`."""
    notes, robust = [], weighted or calibration == "wild"
    if findings.sd_ratio and not robust:
        harm = "The p-value may be off" if calibration else "The intervals may be off"
        notes.append(
            f"Unequal variance: the residual sd changes {_fold(findings.sd_ratio)}. {harm}: use "
            f"variance='estimated'{'' if gaussian else ' with Gaussian errors'}, weights or a "
            "transformed response."
        )
    if findings.excess_kurtosis and not robust and calibration != "permutation" and gaussian:
        mend = "use calibration='permutation'" if calibration else "try errors='logistic'"
        notes.append(
            f"Heavy tails: the residuals have excess kurtosis {findings.excess_kurtosis:.1f}. Check "
            f"for outliers, and {mend}."
        )
    if findings.autocorrelation:
        harm = "the p-value is too small" if calibration else "the fit is too rough"
        notes.append(
            "Serial correlation: residuals that are neighbours in x or in the rows' order correlate "
            f"{findings.autocorrelation:.2f} more than expected. Unless the curve has very fine "
            f"structure, {harm}. For a series use correlation='ar1', with time= if its order is not "
            "that of x. For repeated measures use groups=."
        )
    return notes


def spec_notes(
    spec: Specification,
    size: int | None,
    calibration: str | None,
    *,
    weighted: bool,
    checked: bool = False,
) -> list[str]:
    """`size` is that of a basis at hand. `checked` if a test has found one variance credible."""
    y = spec.y[:, None]
    if spec.family is not None and not spec.family.is_linear:
        return []
    if (binary := np.all((y == 0) | (y == 1))) or is_sparse_count(y)[0]:
        what, family = ("0 or 1", "binomial") if binary else ("a count, mostly zero", "poisson")
        return [
            f"The response is {what}, which Gaussian errors describe poorly. Use family={family!r}."
        ]
    if spec.errors.dependent or spec.family is not None:
        return []
    findings = spec.findings(size, variance=not (weighted or checked))
    return assumption_notes(findings, calibration, weighted=weighted, gaussian=spec.law is None)


def json_ready(value: Any) -> Any:
    """Built-in types only, with None for what strict JSON cannot hold."""
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int | float | None):
        return value.isoformat() if hasattr(value, "isoformat") else str(value)
    return None if isinstance(value, float) and not isfinite(value) else value
