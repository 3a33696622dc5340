"""Size limits, checked before anything large is allocated. docs/limits.md lists them."""

import os
from contextlib import suppress
from pathlib import Path

from ._errors import InputError

EXACT_KNOTS = 500
SPLINE_BASIS = 2048
DRAWN_BASIS = 256  # of the fit that a test draws, unless the test's own is larger
CURVE_BENDS = 160  # of each curve in a sum
REPEATED_ROWS = 20_000_000  # by frequency weights
DENSE_KERNEL = 5000
FEATURE_VALUES = 250_000_000
RESAMPLES = 1_000_000
RESAMPLED_VALUES = 2_000_000_000
LIKELIHOOD_VALUES = 100_000_000
COMPARED_GROUPS = 30
OWN_CURVE_VALUES = 200_000  # rows times compared groups; above it the test's columns are fitted
COMMON_BENDS = 300  # of the curve that compared groups share
CROSSED_EFFECTS = 2000
FORMULA_TERMS = 2000
INTERACTION_ORDER = 6
CURVES_IN_TERM = 3
FACTOR_LEVELS = 2000
ABSORBED_LEVELS = 60  # above this, one factor in a long table needs no columns
ROWS_PER_ABSORBED_LEVEL = 20  # with a family, whose likelihood is biased by many small levels
VARIANCE_ROWS = 5000  # above this, the variance function is estimated from a subsample
COVARIATE_COLUMNS = 2000
COVARIATE_BYTES = 200  # of memory, for each row of each column
FILE_BYTES = 250_000_000  # packed or unpacked

# Values held at once by any batched computation: 16 MB.
BATCH_VALUES = 2_000_000


def require_within(amount: int, limit: int, what: str, way_out: str) -> None:
    if amount > limit:
        raise InputError(f"{what} is {amount:,}, above the limit of {limit:,}. {way_out}")


def memory() -> int:
    """The bytes that this process may use; 16 GB where the system does not say."""
    known = []
    with suppress(AttributeError, ValueError, OSError):
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        known.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))  # a container's
    return min((size for size in known if size > 0), default=16 * 10**9)


def batches(count: int, values_each: int, values: int = BATCH_VALUES) -> list[slice]:
    """Split `count` items into slices that hold about `values` numbers each."""
    step = max(1, values // max(values_each, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
