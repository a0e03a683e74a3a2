"""Known standard errors as rows of equal length, and statistics along those rows."""

from dataclasses import dataclass, replace

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector


@dataclass(frozen=True)
class Sample:
    """Each series' known standard errors and the sizes of their estimates, in order of time.

    Both are logs, in units of the series' own `scale`. Cells that are not `used` are padding or
    have been set aside, and are finite.
    """

    log_size: Matrix
    log_se: Matrix
    used: Mask
    scale: Vector
    columns: Indices

    @classmethod
    def of(cls, sizes: Matrix, se: Matrix) -> "Sample":
        """Gather the cells with a positive standard error; every series needs one."""
        known = se > 0
        columns = np.argsort(~known, axis=1, kind="stable")[:, : known.sum(axis=1).max()]
        used = np.take_along_axis(known, columns, axis=1)
        log_size, log_se = (
            np.log(np.where(used, np.take_along_axis(cells, columns, axis=1), 1.0))
            for cells in (sizes, se)
        )
        centre = mean(log_size, used)[:, None]
        scale = np.exp(centre[:, 0])
        return cls((log_size - centre) * used, (log_se - centre) * used, used, scale, columns)

    def only(self, cells: Mask) -> "Sample":
        """Return the sample with other cells set aside."""
        return replace(self, used=self.used & cells)


def sizes_of(values: Matrix, se: Matrix) -> Matrix:
    """Return the positive size from which each figure's error is predicted.

    It is the absolute value, but a zero counts as the series' smallest other figure. A series that
    changes sign is near zero by chance, not because it is small, so its sizes go no lower than the
    smallest that has a known error. A series of zeros has the size 1.
    """
    sizes = np.abs(values)
    anchored = changes_sign(values) & ((se > 0) & (sizes > 0)).any(axis=1)
    candidates = (sizes > 0) & ((se > 0) | ~anchored[:, None])
    floor = np.min(sizes, axis=1, where=candidates, initial=np.inf)
    return np.maximum(sizes, np.where(np.isfinite(floor), floor, 1.0)[:, None])


def changes_sign(values: Matrix) -> Mask:
    """Say which series have both positive and negative figures."""
    return np.asarray((values > 0).any(axis=1) & (values < 0).any(axis=1))


def mean(cells: Matrix, used: Mask) -> Vector:
    """Return the mean of each row's used cells, or zero if it has none."""
    return np.asarray(np.where(used, cells, 0.0).sum(axis=1) / np.maximum(used.sum(axis=1), 1))


def ranked(cells: Matrix, used: Mask, ranks: Indices) -> Vector:
    """Return the used cell of a given rank in each row, counting from 0."""
    ordered = np.sort(np.where(used, cells, np.inf), axis=1)
    return ordered[np.arange(len(cells)), ranks]


def median(cells: Matrix, used: Mask) -> Vector:
    """Return the median of each row's used cells; every row needs one."""
    ordered = np.sort(np.where(used, cells, np.inf), axis=1)
    rows, count = np.arange(len(cells)), used.sum(axis=1)
    return np.asarray((ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2)


def least_squares(design: Matrix, response: Matrix, weights: Matrix | Mask) -> Matrix:
    """Regress each row of `response` on its `design`, which is series by terms by cells.

    A trace of ridge keeps collinear terms finite; whether such a fit is any good is judged by what
    it predicts.
    """
    weighted = design * weights[:, None, :]
    gram = weighted @ design.transpose(0, 2, 1)
    terms = np.arange(design.shape[1])
    gram[:, terms, terms] = gram[:, terms, terms] * (1 + 1e-12) + 1e-14
    return np.asarray(np.linalg.solve(gram, weighted @ response[:, :, None])[:, :, 0], np.float64)


def combine(design: Matrix, coefficients: Matrix) -> Matrix:
    """Return each series' fitted values."""
    return (coefficients[:, None, :] @ design)[:, 0, :]
