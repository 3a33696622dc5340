"""The simulation study of the paper's section 5."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._checks import require_choice
from .._types import Array
from ._study import study

# h_FS and the rejection rates at c = 0 to 3, from Tables 1 and 2 of Yang, Shang and Cheng (2017).
_PRINTED = Path(__file__).with_name("printed_tables.csv")
# The mean square of the departure at c = 1: of x²/2, and of x² − x + 1/6.
_DEPARTURE = {1: 1 / 20, 2: 1 / 180}


def _f0(x: Array) -> Array:
    return 5 * (x**2 - x + 1 / 6)


def _mean(table: int, c: int, x: Array) -> Array:
    """Models (5.1) and (5.2)."""
    return _f0(x) + c * x**2 / 2 if table == 1 else 5 * x + c * (x**2 - x + 1 / 6)


def _procedures(table: int, printed_h: float) -> dict[tuple[str, str], dict[str, Any]]:
    second_order, plrt = {"norm": "uniform"}, {"method": "plrt"}
    fixed = {"S1": second_order, "S2": plrt} if table == 1 else {"C1": second_order}
    chosen = {"S4" if table == 1 else "C2": plrt | {"calibration": "asymptotic"}}
    procedures: dict[tuple[str, str], dict[str, Any]] = {
        (name, rule): options | {"h": h}
        for name, options in fixed.items()
        for rule, h in (("printed", printed_h), ("fs", "fs"))
    }
    if table == 1:
        procedures["S3", "gcv"] = second_order | {"h": "gcv", "n_resamples": 399}
    procedures |= {(name, "gcv"): options | {"h": "gcv"} for name, options in chosen.items()}
    return {key: options | {"sigma": 1.0, "domain": (0, 1)} for key, options in procedures.items()}


def paper_tables(
    nobs: Sequence[int] = (50, 100, 200, 300, 400), *, replicates: int = 2000, **options: Any
) -> pd.DataFrame:
    """Rerun the paper's Tables 1 and 2, at its printed h_FS and at ours.

    As in the paper, σ = 1 is known and the second-order tests use the uniform norm. S1, S2 and C1
    use the exact law, which is the limit of the paper's Monte Carlo. S3 chooses h again in every
    draw. `options` (rng, n_jobs, progress) go to `study`.

    Returns
    -------
    DataFrame
        Columns table, nobs, c, procedure, h_rule ("printed", "fs" or "gcv"), rejection_rate,
        std_error, mean_h, printed (the paper's rate) and ceiling: the power of the two-sided test
        that is told the departure's shape.
    """
    frames = []
    for table, printed in pd.read_csv(_PRINTED).groupby("table"):
        means = {c: partial(_mean, table, c) for c in range(4)}
        for n in nobs:
            require_choice("nobs", n, printed.nobs.unique().tolist())
            rates = printed[printed.nobs == n].set_index("procedure")
            h = rates.h.iloc[0]
            null = _f0 if table == 1 else "linear"
            frame = study(
                means, _procedures(table, h), n, null=null, replicates=replicates, **options
            )
            names, rules = zip(*frame.procedure, strict=True)
            c = frame.alternative.to_numpy()
            shift = c * np.sqrt(n * _DEPARTURE[table])
            frames.append(
                frame.assign(
                    table=table,
                    c=c,
                    procedure=names,
                    h_rule=rules,
                    printed=[rates.loc[name, f"c{j}"] for name, j in zip(names, c, strict=True)],
                    ceiling=ndtr(ndtri(0.025) + shift) + ndtr(ndtri(0.025) - shift),
                )
            )
    columns = "table nobs c procedure h_rule rejection_rate std_error mean_h printed ceiling"
    return pd.concat(frames, ignore_index=True)[columns.split()]
