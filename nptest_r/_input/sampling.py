"""How the rows were sampled: a survey's weights, strata and units, or frequency weights."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from .rows import Rows, group_codes

_WEIGHTS = ("weights", "sampling_weights", "frequency_weights")


def is_survey(per_row: dict[str, Any]) -> bool:
    return any(per_row.get(name) is not None for name in ("sampling_weights", "strata"))


def with_design(rows: Rows, per_row: dict[str, Any]) -> dict[str, Any]:
    """The arguments with a value for each row, with `groups` as one column.

    A survey gets `strata`, `groups` that are distinct across them, and the number of units `drawn` in each
    row's stratum. That is counted before any row is left out, as a domain's variance needs.
    """
    given = [name for name in _WEIGHTS if per_row.get(name) is not None]
    if given[1:] or is_survey(per_row) and given not in ([], ["sampling_weights"]):
        other = given[1] if given[1:] else "strata"
        raise InputError(
            f"{given[0]}= and {other}= do not go together. Give one kind of weight, which for a survey is "
            "sampling_weights=. Trials belong in the response, as successes and failures."
        )
    groups = rows.combined(per_row.get("groups"))
    if not is_survey(per_row) or "drawn" in per_row:
        return per_row | {"groups": groups}

    def codes(value: Any, argument: str, otherwise: Any) -> Any:
        return otherwise if value is None else group_codes(rows.column(value, argument))

    design = pd.DataFrame(
        {
            "strata": codes(rows.combined(per_row.get("strata")), "strata", np.zeros(rows.count)),
            "groups": codes(groups, "groups", np.arange(rows.count)),
        }
    )
    design["groups"] = design.groupby(["strata", "groups"]).ngroup()
    design["drawn"] = design.groupby("strata")["groups"].transform("nunique")
    return per_row | {name: column.to_numpy(float) for name, column in design.items()}
