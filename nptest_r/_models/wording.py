"""Phrases that the summaries of fits and tests share."""

from math import isfinite
from typing import Any

import numpy as np

from .specification import Specification

RULES = {
    "gcv": "generalised cross-validation (GCV)",
    "gml": "generalised maximum likelihood (GML)",
    "ubr": "the unbiased risk estimate (UBR)",
    "fs": "the paper's finite-sample rule",
    "lam": "the user",
    "df": "the degrees of freedom asked for",
}


def model_words(spec: Specification) -> str:
    data = spec.dataset
    extras = [f"covariates {', '.join(data.covariate_names)}"] if data.covariate_names else []
    extras += [] if data.weights is None else ["weights"]
    extras += [] if spec.law is None else [f"{spec.law.name} errors"]
    return "; ".join([spec.smoother.words, *extras])


def row_counts(spec: Specification) -> list[tuple[str, Any]]:
    data = spec.dataset
    counts = [("Dropped as missing", data.n_dropped), ("Zero weight", data.y.size - spec.y.size)]
    return [("No. Observations", spec.y.size), *(count for count in counts if count[1])]


def assumption_notes(spec: Specification, calibration: str | None = None) -> list[str]:
    """What the residuals say against the model, and what to do. `calibration` is None for a fit."""
    findings, notes = spec.findings, []
    if findings.sd_ratio and calibration != "wild":
        gaussian = "" if spec.law is None else " with Gaussian errors"
        wild = f"The p-value may be off: use calibration='wild'{gaussian}. " if calibration else ""
        notes.append(
            f"Unequal variance: the residual sd changes {findings.sd_ratio:.1f}-fold along "
            f"{spec.dataset.x_names[0]}. {wild}Weights or a transformed response may mend it."
        )
    if findings.excess_kurtosis and calibration not in ("wild", "permutation") and spec.law is None:
        mend = "use calibration='permutation'" if calibration else "try errors='logistic'"
        notes.append(
            f"Heavy tails: the residuals have excess kurtosis {findings.excess_kurtosis:.1f}. Check "
            f"for outliers, and {mend}."
        )
    if findings.autocorrelation:
        harm = "the p-value is too small" if calibration else "the fit is too rough"
        notes.append(
            f"Serial correlation: neighbouring residuals correlate {findings.autocorrelation:.2f} "
            f"more than expected. Unless the curve has very fine structure, {harm}. Average over "
            "blocks of rows, or add the cause (such as season) as a covariate."
        )
    return notes


def json_ready(value: Any) -> Any:
    """Built-in types only, with None for what strict JSON cannot hold."""
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not isfinite(value) else value
