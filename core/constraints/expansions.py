"""Matrices that are power series in a small number, kept up to its square.

An expansion maps each power to its coefficient. Powers that are absent have a coefficient of zero.
"""

import numpy as np

from trueup.core.arrays import Indices, Matrix

Expansion = dict[int, Matrix]

HIGHEST = 2


def transposed(expansion: Expansion) -> Expansion:
    """Return a view of the transpose."""
    return {power: matrix.T for power, matrix in expansion.items()}


def columns(expansion: Expansion, place: slice | Indices) -> Expansion:
    """Keep some of the columns."""
    return {power: matrix[:, place] for power, matrix in expansion.items()}


def product(left: Expansion, right: Expansion, highest: int = HIGHEST) -> Expansion:
    """Multiply two expansions."""
    total: Expansion = {}
    add_product(total, 1.0, left, right, highest)
    return total


def add_product(
    total: Expansion, sign: float, left: Expansion, right: Expansion, highest: int = HIGHEST
) -> None:
    """Add a product to `total`, or take it off, overwriting its coefficients."""
    for first, a in left.items():
        for second, b in right.items():
            if (power := first + second) <= highest:
                term = a @ b
                if power not in total:
                    total[power] = term if sign > 0 else np.negative(term, out=term)
                elif sign > 0:
                    total[power] += term
                else:
                    total[power] -= term
