"""The standard errors of any figures that are worked out from a table.

    se = rms(figure(estimates + k errors) - figure(estimates)) / k

This is Fay's method (Judkins 1990). With a small k, a ratio's replicates never come near a
denominator of zero, and the result is that of the delta method.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from trueup.core.arrays import Mask, Matrix

FAY = 2.0**-12

TOGETHER = 2**17
"""The numbers that a figure is given at once. So few stay in the processor's cache."""

Figures = Callable[[Matrix], Mapping[str, Matrix]]
"""Takes tables by replicate, series and period, and returns figures with replicates first."""


def variances(figures: Figures, values: Matrix, batches: Iterable[Matrix]) -> dict[str, Matrix]:
    """Return the figures' variances, from errors by series, period and replicate."""
    centres, count = figures(values[None]), 0
    squares = {name: np.zeros(centre.shape[1:]) for name, centre in centres.items()}
    width = max(TOGETHER // values.size, 1)
    for batch in batches:
        count += batch.shape[2]
        for first in range(0, batch.shape[2], width):
            errors = np.ascontiguousarray(np.moveaxis(batch[:, :, first : first + width], 2, 0))
            for name, moved in figures(values + FAY * errors).items():
                gaps = moved - centres[name]
                squares[name] += np.einsum("r...,r...->...", gaps, gaps)
    return {name: total / (count * FAY**2) for name, total in squares.items()}


def resting_on(figures: Figures, values: Matrix, cells: Mask) -> dict[str, Mask]:
    """Say which figures depend on any of some cells, by moving those cells irregularly."""
    sizes = np.nan_to_num(np.abs(values))
    sizes = np.where(sizes > 0, sizes, sizes.max(axis=1, keepdims=True).clip(1e-300))
    irregular = np.random.default_rng(0).uniform(0.5, 1.0, values.shape)
    centres = figures(values[None])
    moved = figures((values + FAY * cells * sizes * irregular)[None])
    return {name: np.asarray(moved[name] != centres[name])[0] for name in centres}
