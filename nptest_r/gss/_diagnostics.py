"""Gu's geometric diagnostics of an ANOVA fit."""

import numpy as np
import pandas as pd

from ._solution import Solution


def term_diagnostics(solution: Solution) -> pd.DataFrame:
    model = solution.model
    labels = [label for label in model.labels if label not in ("1", "offset")]
    parts = np.column_stack([solution.part([label])[0] for label in labels])
    total = parts.sum(axis=1)
    vectors = solution.centred(
        np.column_stack([parts, total, total + solution.residuals, solution.residuals])
    )
    gram, count = vectors.T @ vectors, len(labels)
    norms = np.sqrt(np.diag(gram))
    cosines = gram / np.maximum(np.outer(norms, norms), 1e-300)
    penalties = solution.fit.penalties
    roughness = [penalties[model.flags([label])[1]].sum() / penalties.sum() for label in labels]
    per_term = {
        "pi": gram[:count, count] / gram[count, count],
        "kappa": np.sqrt(np.diag(np.linalg.pinv(cosines[:count, :count]))),
        "roughness": np.array(roughness),
    }
    table = {name: np.append(values, [np.nan] * 3) for name, values in per_term.items()}
    table |= {"cos_y": cosines[-2], "cos_e": cosines[-1], "norm": norms}
    return pd.DataFrame(table, [*labels, "yhat", "y", "e"])
