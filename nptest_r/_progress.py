"""One progress bar for long work, however deeply its loops are nested."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_DELAY = 2.0  # seconds


class _Bar:
    """Made only once it is due, so that short work pays nothing."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._started = shown, monotonic()
        self._drawn: Any = None

    def reach(self, share: float) -> None:
        share = min(share, 1.0)
        if self._drawn is not None:
            self._drawn.update(max(share - self._drawn.n, 0.0))
        elif self._shown and share < 1 and monotonic() - self._started >= _DELAY:
            layout = "{l_bar}{bar}| {remaining} left"
            self._drawn = tqdm(total=1.0, initial=share, miniters=0, leave=False, bar_format=layout)

    def close(self) -> None:
        if self._drawn is not None:
            self._drawn.close()


# The bar, and where the part of it that belongs to the running step starts and ends.
_STEP: ContextVar[tuple[_Bar, float, float]] = ContextVar("step")


@contextmanager
def bar(shown: bool) -> Iterator[None]:
    """Work inside advances the bar of any enclosing work, or else this one."""
    if _STEP.get(None) is not None:
        yield
        return
    own = _Bar(shown)
    token = _STEP.set((own, 0.0, 1.0))
    try:
        yield
    finally:
        _STEP.reset(token)
        own.close()


def tracked(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    total: float,
    size: Callable[[Item], float] = lambda item: 1,
) -> list[Result]:
    """`function` of each item. The items' sizes add up to `total`."""
    with bar(shown=True):
        (own, start, end), results, done = _STEP.get(), [], 0.0
        for item in items:
            low = start + (end - start) * done / total
            done += size(item)
            high = start + (end - start) * done / total
            token = _STEP.set((own, low, high))
            try:
                results.append(function(item))
            finally:
                _STEP.reset(token)
            own.reach(high)
        return results


@contextmanager
def rounds(share: float) -> Iterator[Callable[[], None]]:
    """For a loop of unknown length. Each call starts a round, which gets this `share` of what is left."""
    with bar(shown=True):
        own, reached, end = whole = _STEP.get()

        def begin() -> None:
            nonlocal reached
            own.reach(reached)
            _STEP.set((own, reached, reached := reached + share * (end - reached)))

        try:
            yield begin
        finally:
            _STEP.set(whole)
        own.reach(end)
