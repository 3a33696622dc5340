"""Did the Nile's flow fall along a straight line? The data ship with statsmodels."""

from statsmodels.datasets import nile

import nptest_r as npt

data = nile.load_pandas().data
print(npt.SmoothingSpline.from_formula("volume ~ year", data).test("linear").summary())
