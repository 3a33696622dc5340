"""Value labels, as SPSS, Stata and R's haven attach them to codes."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .request import Request


def _written(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"


def labelled(name: str, codes: pd.Series, labels: Mapping[Any, str], request: Request) -> pd.Series:
    """Turn codes into a factor with their labels as levels, or keep them as numbers with a note.

    They become a factor if the formula declares one or compares the column with a label, or if a
    factor is allowed in that place and every code has a label.
    """
    present = sorted(codes.dropna().unique()) if labels else []
    known = [code for code in present if labels.get(code)]
    if not known:
        return codes
    is_plain = name in (request.roles.response, *request.roles.curves, *request.roles.covariates)
    compared = not is_plain and request.quoted & {labels[code] for code in known}
    if name not in request.factors and not compared:
        shown = ", ".join(f"{_written(code)} = {labels[code]!r}" for code in known[:4])
        about = f"column {name!r} has value labels ({shown}{', ...' * (len(known) > 4)})"
        is_text = isinstance(known[0], str)
        if name not in request.may_be_factors or len(known) < len(present) and not is_text:
            factor = f"; for a factor write C({name})" * (name in request.roles.covariates)
            request.notes.append(
                f"{about} but its codes were used as numbers; if one means missing, declare it "
                f"so in the file{factor}"
            )
            return codes
        numbers = "" if is_text else f"; for its codes as numbers write I({name})"
        request.notes.append(f"{about} and was taken as a factor{numbers}")
    texts = {code: labels.get(code) or _written(code) for code in present}
    uses = Counter(texts.values())
    levels = [
        f"{text} ({_written(code)})" if uses[text] > 1 else text for code, text in texts.items()
    ]
    return pd.Series(pd.Categorical(codes, present).rename_categories(levels))
