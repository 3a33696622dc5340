"""Public values as built-in types, so that they can be recorded now and compared in any release."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

import nptest_r as npt

PROSE = ("notes", "conclusion")  # their wording is free to change


def plain(value):
    if isinstance(value, pd.DataFrame):
        columns = {str(name): plain(column.to_numpy()) for name, column in value.items()}
        return {"index": plain(value.index), "columns": columns}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.to_numpy())}
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if key not in PROSE}
    if isinstance(value, list | tuple | np.ndarray | pd.Index):
        return [plain(item) for item in value]
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(f"{type(value).__name__} has no plain form.")


def answer(question, it):
    """The plain value of `question`, a Python expression about the object `it`."""
    return plain(eval(question, {"it": it, "np": np, "pd": pd, "npt": npt}))


def assert_same(found, expected, rtol, where=""):
    """Arrays are compared relative to their largest value. A dict may have gained keys."""
    if isinstance(expected, dict):
        for key, item in expected.items():
            assert key in found, f"{where} lost {key!r}"
            assert_same(found[key], item, rtol, f"{where}[{key!r}]")
    elif isinstance(expected, list) and not all(isinstance(item, float) for item in expected):
        assert len(found) == len(expected), where
        for place, pair in enumerate(zip(found, expected, strict=True)):
            assert_same(*pair, rtol, f"{where}[{place}]")
    elif isinstance(expected, float | list):
        assert np.shape(found) == np.shape(expected), where
        largest = np.max(np.abs(expected), initial=0.0, where=np.isfinite(expected))
        np.testing.assert_allclose(found, expected, rtol=0, atol=rtol * largest, err_msg=where)
    else:
        assert found == expected, where
