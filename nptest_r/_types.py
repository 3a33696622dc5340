"""Type aliases shared by every layer."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Curve: TypeAlias = Callable[[Array], Array]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None
