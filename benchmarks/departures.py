"""The designs and departures from a line that the power studies share."""

import numpy as np

SIZES = (30, 100, 400)
DESIGNS = ("uniform", "skewed")
NONCENTRALITY = 16

PUBLISHED = {
    "quadratic": lambda x: x**2,
    "sin 2πx": lambda x: np.sin(2 * np.pi * x),
    "sin 4πx": lambda x: np.sin(4 * np.pi * x),
    "sin 8πx": lambda x: np.sin(8 * np.pi * x),
    "sin 16πx": lambda x: np.sin(16 * np.pi * x),
    "bump": lambda x: np.exp(-0.5 * ((x - 0.4) / 0.05) ** 2),
    "step": lambda x: 1.0 * (x > 0.4),
}
# A second set, so that the ladder is not fitted to the first.
OTHERS = {
    "kink": lambda x: np.abs(x - 0.3),
    "saturation": lambda x: x / (x + 0.05),
    "cos 6πx": lambda x: np.cos(6 * np.pi * x),
    "cos 12πx": lambda x: np.cos(12 * np.pi * x),
    "sin 24πx": lambda x: np.sin(24 * np.pi * x),
    "spike": lambda x: np.exp(-0.5 * ((x - 0.25) / 0.02) ** 2),
    "Doppler": lambda x: np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.25)),
}


def design(kind, n):
    rng = np.random.default_rng([n, DESIGNS.index(kind)])
    x = np.sort(rng.random(n) if kind == "uniform" else rng.beta(1.2, 3.5, n))
    return (x - x[0]) / np.ptp(x)


def scaled(shape, x):
    """The departure at x, with a sum of squares about its best line of NONCENTRALITY."""
    off_line = shape(x) - np.polyval(np.polyfit(x, shape(x), 1), x)
    return np.sqrt(NONCENTRALITY) * off_line / np.linalg.norm(off_line)
