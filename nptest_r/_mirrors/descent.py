"""Local minimisers. Which valley they reach depends on their steps, so each is a published one."""

from collections.abc import Callable
from functools import cache
from math import sqrt

import numpy as np
from scipy.optimize import minimize_scalar

from .._types import Array

# The value and, if asked for, the gradient. Entries that are NaN or left off are found numerically.
Objective = Callable[[Array, bool], tuple[float, Array]]

_GOLDEN = (sqrt(5) - 1) / 2
# The defaults of R's nlm.
_TOLERANCE, _MOST_STEPS, _MOST_LONG_STEPS = 1e-6, 100, 5
_DIFFERENCE = 1e-4


def golden_section(
    score: Callable[[float], float], low: float, high: float, width: float
) -> tuple[float, float]:
    """Narrow an interval to this width."""
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    score = cache(score)
    while high - low > width:
        if score(left) <= score(right):
            high, right, left = right, left, right - _GOLDEN * (right - low)
        else:
            low, left, right = left, right, left + _GOLDEN * (high - left)
    return low, high


def walk_downhill(score: Callable[[float], float], reach: float) -> float:
    """The minimum within ±1 of zero. While that lies at an edge the window moves there, up to ±reach."""
    score, centre, way = cache(score), 0.0, 0.0
    while True:
        start, end = max(centre - 1, -reach), min(centre + 1, reach)
        low, high = golden_section(score, start, end, 0.2)
        edge = start if low == start else end if high == end else centre
        if edge == centre or abs(edge) == reach or (edge - centre) * way < 0:
            found = float(minimize_scalar(score, bounds=(low, high), options={"xatol": 3e-4}).x)
            return min(found, edge, key=score) if abs(edge) == reach else found
        centre, way = edge, edge - centre


def _full_gradient(objective: Objective, x: Array, known: Array) -> Array:
    """The gradient, with central differences for the entries that are not `known`."""
    gradient = np.append(known, np.full(x.size - known.size, np.nan))
    for k in np.flatnonzero(np.isnan(gradient)):
        step = _DIFFERENCE * (np.arange(x.size) == k)
        rise = objective(x + step, False)[0] - objective(x - step, False)[0]
        gradient[k] = rise / (2 * _DIFFERENCE)
    return gradient


def _backtrack(
    objective: Objective, x: Array, value: float, step: Array, slope: float
) -> tuple[float, float, Array] | None:
    """The share of the step to take, with the value and gradient there; None if none helps.

    A share that gains too little gives way to the minimum of a parabola, later of a cubic.
    """
    shortest = _TOLERANCE / np.max(np.abs(step) / np.maximum(np.abs(x), 1))
    share, earlier = 1.0, None
    while True:
        trial, gradient = objective(x + share * step, True)
        if trial <= value + 1e-4 * share * slope:
            return share, trial, gradient
        if share < shortest:
            return None
        bend = (trial - value - share * slope) / share**2
        cubic = 0.0 if earlier is None else (bend - earlier[1]) / (share - earlier[0])
        square = bend - cubic * share
        with np.errstate(all="ignore"):
            lowest = -slope / (square + np.sqrt(square**2 - 3 * cubic * slope))
        earlier = (share, bend) if np.isfinite(bend) else None
        share = min(lowest, share / 2) if lowest > share / 10 else share / 10


def quasi_newton(
    objective: Objective, x: Array, longest: float, blur: float = 0.0
) -> tuple[Array, bool]:
    """BFGS with backtracking, and whether it converged. No step exceeds `longest`.

    It follows Dennis and Schnabel, Numerical Methods for Unconstrained Optimization and Nonlinear
    Equations. As in R's nlm, the first step is the gradient itself. If a step changes the gradient by
    less than `blur`, and the score is concave there, the next is longer.
    """
    value, gradient = objective(x, True)
    gradient, hessian = _full_gradient(objective, x, gradient), np.eye(x.size)
    long_steps, updated = 0, False
    for _ in range(_MOST_STEPS):
        if np.max(np.abs(gradient) * np.maximum(np.abs(x), 1)) <= _TOLERANCE * max(abs(value), 1):
            return x, True
        if long_steps == _MOST_LONG_STEPS:
            break
        step = -np.linalg.solve(hessian, gradient)
        step *= min(1.0, longest / float(np.linalg.norm(step)))
        if (found := _backtrack(objective, x, value, step, float(gradient @ step))) is None:
            return x, True
        share, value, known = found
        step, x = share * step, x + share * step
        if np.max(np.abs(step) / np.maximum(np.abs(x), 1)) <= _TOLERANCE:
            return x, True
        long_steps = long_steps + 1 if np.linalg.norm(step) > 0.99 * longest else 0
        change = _full_gradient(objective, x, known) - gradient
        gradient, curvature = gradient + change, change @ step
        if curvature > 1.5e-8 * np.linalg.norm(step) * np.linalg.norm(change):
            if not updated:
                hessian, updated = curvature / (step @ step) * np.eye(x.size), True
            image = hessian @ step
            hessian += np.outer(change, change) / curvature - np.outer(image, image) / (
                image @ step
            )
        elif np.linalg.norm(change) < blur:
            hessian /= 10
    return x, False


def made_definite(hessian: Array) -> Array:
    """The Hessian made positive definite, by Gill, Murray and Wright's modified Cholesky method."""
    size, diagonal = len(hessian), np.abs(np.diag(hessian))
    bound = max(
        diagonal.max(), np.abs(np.triu(hessian, 1)).max() / sqrt(max(size**2 - 1, 1)), 1e-16
    )
    least = max(1e-7 * diagonal.mean(), 1e-10)
    rest, waiting, raised = hessian.copy(), np.ones(size, bool), np.zeros(size)
    for _ in range(size):
        k = np.argmax(np.where(waiting, np.abs(np.diag(rest)), -1))
        waiting[k] = False
        column = rest[k] * waiting
        pivot = max(least, abs(rest[k, k]), np.max(column**2) / bound)
        raised[k] = pivot - rest[k, k]
        rest -= np.outer(column, column) / pivot
    return hessian + np.diag(raised)
