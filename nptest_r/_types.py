"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Curve: TypeAlias = Callable[[Array], Array]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Axes = Figure = Any  # matplotlib is imported only when a figure is made
