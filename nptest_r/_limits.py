"""Size limits, checked before anything large is allocated. docs/limits.md lists them."""

from ._errors import InputError

EXACT_KNOTS = 500
SPLINE_BASIS = 2048
DENSE_KERNEL = 5000
FEATURE_VALUES = 250_000_000
RESAMPLES = 1_000_000
RESAMPLED_VALUES = 2_000_000_000
LIKELIHOOD_VALUES = 100_000_000
COMPARED_GROUPS = 30
FILE_BYTES = 250_000_000  # packed or unpacked

# Values held at once by any batched computation: 16 MB.
BATCH_VALUES = 2_000_000


def require_within(amount: int, limit: int, what: str, way_out: str) -> None:
    if amount > limit:
        raise InputError(f"{what} is {amount:,}, above the limit of {limit:,}. {way_out}")


def batches(count: int, values_each: int, values: int = BATCH_VALUES) -> list[slice]:
    """Split `count` items into slices that hold about `values` numbers each."""
    step = max(1, values // max(values_each, 1))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
