"""Is food spending a straight line in income? Engel's households, as shipped with statsmodels."""

from statsmodels.datasets import engel

import nptest_r as npt

data = engel.load_pandas().data
print(npt.SmoothingSpline.from_formula("foodexp ~ income", data).test("linear").summary())
