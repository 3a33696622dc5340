"""Gu's geometric diagnostics of an ANOVA fit."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from ._fit import SsanovaFit


def term_diagnostics(fit: "SsanovaFit") -> pd.DataFrame:
    model = fit._model
    labels = [label for label in model.labels if label not in ("1", "offset")]
    parts, shares = np.column_stack([fit._part([label]) for label in labels]), fit._penalties
    roughness = [shares[np.flatnonzero(model.flags([label])[1])].sum() for label in labels]
    if model.random:
        labels, roughness = [*labels, "random"], [*roughness, shares[-1]]
        parts = np.column_stack([parts, fit._effects[1]])
    total = parts.sum(axis=1)
    vectors = fit._centred(parts, total, total + fit._residuals, fit._residuals)
    gram, count = vectors.T @ vectors, len(labels)
    norms = np.sqrt(np.diag(gram))
    cosines = gram / np.maximum(np.outer(norms, norms), 1e-300)
    per_term = {
        "pi": gram[:count, count] / gram[count, count],
        "kappa": np.sqrt(np.diag(np.linalg.pinv(cosines[:count, :count]))),
        "roughness": np.array(roughness) / shares.sum(),
    }
    table = {name: np.append(values, [np.nan] * 3) for name, values in per_term.items()}
    table |= {"cos_y": cosines[-2], "cos_e": cosines[-1], "norm": norms}
    return pd.DataFrame(table, [*labels, "yhat", "y", "e"])
