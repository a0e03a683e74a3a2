"""Standard errors for series that have too few of their own."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector
from trueup.core.variance_functions.samples import Sample, changes_sign, mean, median, sizes_of

_FEWEST_FOR_A_SLOPE = 8
_CLEARLY = 0.9
_STEEPEST = -0.5  # the CV of a count falls as the square root of its size


@dataclass(frozen=True)
class Lenders:
    """How the typical log CV of a series depends on its typical log size.

    `between` is the variance of series about that line, and `within` that of one series' log CVs.
    """

    count: int
    log_cv: float
    log_size: float
    slope: float
    size_range: tuple[float, float]
    between: float
    within: float

    def log_cv_at(self, log_size: Vector) -> Vector:
        """Return the log CV of series of given sizes, never extrapolating."""
        return self.log_cv + self.slope * (np.clip(log_size, *self.size_range) - self.log_size)


@dataclass(frozen=True)
class Borrowed:
    """A constant for each series: its CV where `relative`, else its standard error.

    Where it is NaN there was nothing to go on. `share` is the weight given to other series, and
    `errors` is the expected spread of the series' log standard errors about the constant.
    """

    se: Matrix
    constants: Vector
    relative: Mask
    share: Vector
    errors: Vector


def lenders(values: Matrix, se: Matrix) -> Lenders | None:
    """Summarise the series that have a CV, or return None if none has. A census lends nothing.

    Size is used only if it clearly predicts the CV of a series left out. It does not when the
    series are in different units.
    """
    se = np.where(np.abs(values) > 0, se, np.nan)
    lending = (se > 0).any(axis=1) & ~changes_sign(values)
    if not lending.any():
        return None
    sample = Sample.of(np.abs(values[lending]), se[lending])
    log_cvs = sample.log_se - sample.log_size
    log_cv, log_size = median(log_cvs, sample.used), np.log(sample.scale)
    repeated = sample.used.sum(axis=1) > 1
    variances = mean((log_cvs - log_cv[:, None]) ** 2, sample.used)[repeated]
    slope = _slope(log_size - log_size.mean(), log_cv - log_cv.mean())
    level = log_cv - slope * (log_size - log_size.mean())
    return Lenders(
        count=len(log_cv),
        log_cv=float(np.median(level)),
        log_size=float(log_size.mean()),
        slope=slope,
        size_range=(float(log_size.min()), float(log_size.max())),
        between=float(level.var(ddof=1)) if len(level) > 2 else np.inf,
        within=float(np.median(variances)) if len(variances) else 0.0,
    )


def borrow(values: Matrix, se: Matrix, source: Lenders | None) -> Borrowed:
    """Weigh each series' few standard errors, if any, against what the lenders suggest.

    A series' standard errors come from much the same sample, so however many it has, they count as
    one draw. One that changes sign gets a constant standard error, and keeps its own if it has any.

        log CV = own median + weight (suggested - own median)
        weight = within / (within + between), or 1 for a series that has none
    """
    known, observed = se > 0, np.isfinite(values)
    sized = (np.abs(values) > 0).any(axis=1)
    relative = sized & ~changes_sign(values)
    sizes = sizes_of(values, se)
    base = np.where(relative[:, None], sizes, 1.0)
    has_own = known.any(axis=1)
    own_median = np.full(len(values), np.nan)
    own_median[has_own] = median(np.log(np.where(known, se / base, 1.0))[has_own], known[has_own])
    share, log_constant = np.zeros(len(values)), own_median
    if source is not None:
        log_size = np.where(relative, mean(np.log(sizes), observed), np.log(mean(sizes, observed)))
        suggested = source.log_cv_at(log_size) + np.where(relative, 0.0, log_size)
        lenders_weight = (
            source.within / (source.within + source.between) if source.within > 1e-12 else 0.0
        )
        share = np.select([has_own & relative, ~has_own & sized], [lenders_weight, 1.0], 0.0)
        log_constant = np.where(
            has_own,
            own_median + share * (suggested - own_median),
            np.where(sized, suggested, np.nan),
        )
    constants = np.exp(log_constant)
    errors = np.full(len(values), np.sqrt(source.within) if source else 0.0)
    return Borrowed(
        se=constants[:, None] * base,
        constants=constants,
        relative=relative,
        share=share,
        errors=errors,
    )


def _slope(x: Vector, y: Vector) -> float:
    """Regress centred log CVs on centred log sizes; zero unless that wins leave-one-out."""
    count, squares = len(x), float(x @ x)
    if count < _FEWEST_FOR_A_SLOPE or squares < 1e-6:
        return 0.0
    slope = float(x @ y) / squares
    leverage = np.minimum(1 / count + x**2 / squares, 1 - 1e-9)
    with_size = np.linalg.norm((y - slope * x) / (1 - leverage))
    without = np.linalg.norm(y / (1 - 1 / count))
    return float(np.clip(slope, _STEEPEST, 0.0)) if with_size < _CLEARLY * without else 0.0
