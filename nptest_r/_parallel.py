"""Spread tasks through joblib, with results that do not depend on how they were spread."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Result = TypeVar("Result")

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Rounding depends on the number of BLAS threads, which joblib sets differently in workers.

    The limit is process-wide, so of several tasks in threads only the last to finish lifts it.
    """
    with _lock:
        _limits.append(_controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


def _run(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    with one_blas_thread():
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
    progress: bool,
) -> list[Result]:
    """Results in the order of `tasks`, which are made only a few ahead of the workers."""
    parallel = Parallel(n_jobs, return_as="generator", batch_size=1)
    results = parallel(delayed(_run)(function, arguments) for arguments in tasks)
    return list(
        tqdm(results, total=count, disable=not progress, delay=2.0, leave=False, unit="task")
    )
