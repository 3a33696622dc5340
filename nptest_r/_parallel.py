"""Spread tasks through joblib, with results that do not depend on how they were spread."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from ._errors import InputError
from ._progress import bar, tracked

Result = TypeVar("Result")

_controller = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Rounding depends on the number of BLAS threads, which joblib sets differently in workers."""
    return _controller().limit(limits=1, user_api="blas")


def _run(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Result:
    # In the caller's own thread a task advances the caller's bar. Elsewhere it shows none.
    with one_blas_thread(), bar(shown=False):
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    n_jobs: int | None,
    progress: bool,
) -> list[Result]:
    """Results in the order of `tasks`, which are made only a few ahead of the workers."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of workers, or -1 for all cores; got {n_jobs!r}."
        )
    try:
        parallel = Parallel(n_jobs and int(n_jobs), return_as="generator", batch_size=1)
    except ValueError as error:
        raise InputError(f"{error}. Use joblib's loky, threading or dask backend.") from None
    # The limit is process-wide, so tasks that run in threads need it held here throughout.
    with one_blas_thread():
        results = parallel(delayed(_run)(function, arguments) for arguments in tasks)
        with bar(shown=progress):
            done = tracked(lambda _: next(results), range(count), count)
        return [*done, *results]  # joblib cleans up once it is exhausted
