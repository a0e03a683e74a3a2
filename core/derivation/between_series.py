"""The covariances between series in one period, as their totals' errors imply them.

A total's variance says how much its parts' errors have in common, all told. That is shared out
among the pairs: by their standard errors if it is positive, as a common movement would give, and
by their variances if it is negative, as fitting them to the total does. With two parts it is exact.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.classification.structure import Terms


def among_parts(weights: Vector, se: Matrix, total: Vector) -> tuple[Vector, Matrix]:
    """Return λ and u, so that two weighted parts have the covariance λ u[i] u[j]."""
    sizes = np.nan_to_num(weights[:, None] * se)
    excess = np.nan_to_num(total**2 - (sizes**2).sum(axis=0))
    loadings = np.where((excess > 0) | (weights.min() < 0), sizes, sizes**2)
    pairs = loadings.sum(axis=0) ** 2 - (loadings**2).sum(axis=0)
    return np.divide(excess, pairs, np.zeros(len(total)), where=pairs != 0), loadings


def variance_of_sum(weights: Vector, se: Matrix, total: Vector, scales: Matrix) -> Vector:
    """Return the variance of a total whose parts are each rescaled."""
    strength, loadings = among_parts(weights, se, total)
    loadings = loadings * scales
    shared = strength * (loadings.sum(axis=0) ** 2 - (loadings**2).sum(axis=0))
    return np.asarray(((weights[:, None] * se * scales) ** 2).sum(axis=0) + shared).clip(0)


class Covariances:
    """Those of series with the standard errors `se`, given each total's `breakdowns`."""

    def __init__(self, se: Matrix, breakdowns: Mapping[int, Sequence[Terms]]) -> None:
        self._se, self._breakdowns = se, breakdowns
        self._below = cache(self._find_below)

    def correlation(self, one: int, other: int) -> Vector:
        """Return that of two series' errors. It is zero if no total relates them."""
        scale = self._se[one] * self._se[other]
        return np.asarray(
            np.divide(self._between(one, other), scale, np.zeros(len(scale)), where=scale > 0).clip(
                -1, 1
            )
        )

    def share_parts(self, one: int, other: int) -> bool:
        """Say whether two series have anything in common."""
        return not self._below(one).isdisjoint(self._below(other))

    def _find_below(self, series: int) -> frozenset[int]:
        parts = (part for terms in self._breakdowns.get(series, ()) for part in terms)
        return frozenset([series]).union(*map(self._below, parts))

    def _between(self, one: int, other: int) -> Vector:
        if one == other:
            return np.asarray(self._se[one] ** 2)
        if self.share_parts(one, other):
            whole, rest = sorted((one, other), key=lambda it: -len(self._below(it)))
            terms = next(
                (
                    it
                    for it in self._breakdowns[whole]
                    if any(rest in self._below(part) for part in it)
                ),
                self._breakdowns[whole][0],
            )
            return np.asarray(
                np.sum([w * self._between(part, rest) for part, w in terms.items()], axis=0)
            )
        holders = (it for it in self._breakdowns if {one, other} <= self._below(it))
        for total in sorted(holders, key=lambda it: len(self._below(it))):
            for terms in self._breakdowns[total]:
                parts = list(terms)
                places = [
                    next((at for at, it in enumerate(parts) if own in self._below(it)), None)
                    for own in (one, other)
                ]
                if places[0] is not None and places[1] is not None and places[0] != places[1]:
                    weights = np.array([*terms.values()])
                    found, loadings = among_parts(weights, self._se[parts], self._se[total])
                    for own, at in zip((one, other), (places[0], places[1]), strict=True):
                        variance = self._se[parts[at]] ** 2
                        slope = np.divide(
                            self._between(own, parts[at]),
                            variance,
                            np.zeros(len(found)),
                            where=variance > 0,
                        )
                        found = found * slope * loadings[at] / weights[at]
                    return found
        return np.zeros(self._se.shape[1])
