"""Periodic autoregressions, by least squares (Tripodis 2006, 4.2 and 4.4)."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from trueup.core.arrays import Mask, Matrix, Vector

SPARE = 3
"""The observations that each season must have beyond its own coefficients."""
SINGULAR = 1e-12
"""A sum of squares this much smaller than the series' own is an exact fit."""


class Undetermined(Exception):
    """The data do not determine the autoregression. The argument says why."""


@dataclass(frozen=True)
class AutoregressionForm:
    """An order, whether each season has a trend, and the seasons that share their coefficients.

    Seasons count from 1. Each always has its own intercept.
    """

    order: int
    trend: bool = False
    shared: tuple[int, ...] = ()


@dataclass(frozen=True)
class Autoregression:
    """A fitted model, with a row for each calendar season and one innovation variance.

    `coefficients[r, h - 1]` weighs the value `h` periods before. The trends are per period, and
    the intercepts hold at the ordinal `origin`. The likelihood is conditional on the lags.
    """

    form: AutoregressionForm
    origin: int
    intercepts: Vector
    trends: Vector
    coefficients: Matrix
    variance: float
    count: int

    @property
    def parameters(self) -> int:
        """The number of coefficients, and one for the variance."""
        year, form = len(self.intercepts), self.form
        sets = year - max(len(form.shared) - 1, 0)
        return year * (1 + form.trend) + sets * form.order + 1

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the `count` periods that were fitted."""
        return float(-self.count / 2 * (np.log(2 * np.pi * self.variance) + 1))

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.parameters - 2 * self.loglikelihood

    def vector_form(self) -> Matrix:
        """Return the matrices of the autoregression of whole years, by lag (4.2.2)."""
        year, order = self.coefficients.shape
        years, seasons = (order + year - 1) // year, np.arange(year)[:, None]
        back, source = np.divmod(seasons - np.arange(1, order + 1), year)
        phi = np.zeros((years + 1, year, year))
        phi[-back, seasons, source] = self.coefficients
        return np.asarray(np.linalg.solve(np.eye(year) - phi[0], phi[1:]))

    @property
    def largest_root(self) -> float:
        """The vector form's spectral radius. Under 1, the series is stationary about its trends."""
        top = np.hstack(list(self.vector_form()))
        companion = np.eye(top.shape[1], k=-len(top))
        companion[: len(top)] = top
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def forecast(self, values: Vector, periods: int) -> Vector:
        """Continue the series that starts at `origin`. Its blanks are forecast on the way."""
        path, order = np.append(values, np.full(periods, np.nan)), self.form.order
        for t in np.flatnonzero(np.isnan(path[order:])) + order:
            season = (self.origin + t) % len(self.intercepts)
            recalled = self.coefficients[season] @ path[t - order : t][::-1]
            path[t] = self.intercepts[season] + self.trends[season] * t + recalled
        return path[len(values) :]


def complete(values: Vector, order: int) -> Mask:
    """Say which periods have a value and `order` lags."""
    return np.asarray(~np.isnan(_lagged(values, order)).any(axis=1))


def highest_order(values: Vector, frequency: int, origin: int) -> int:
    """Return the longest lag worth trying, up to a year, or 0 if the series is too short for any.

    A season needs two periods for each coefficient, or AIC would favour fits that are nearly exact.
    Blanks may cost the comparison a quarter of the periods that one lag would leave.
    """
    seasons = (origin + np.arange(len(values))) % frequency
    most = complete(values, 1)[frequency:].sum()
    for order in range(frequency, 0, -1):
        rows = complete(values, order)
        fewest = np.bincount(seasons[rows], minlength=frequency).min()
        if fewest >= 2 * (order + 2) and rows.sum() >= 0.75 * most:
            return order
    return 0


def choose_autoregression(
    values: Vector, frequency: int, origin: int, highest: int, rows: Mask, *, constrained: bool
) -> Autoregression:
    """Choose the order and the trend by AIC, on the same periods for all.

    If `constrained`, two or more seasons share their coefficients, and every such set is tried.
    """
    fits, refusals = [], []
    for order, trend in product(range(1, highest + 1), (False, True)):
        try:
            moments = _Moments.of(values, frequency, origin, AutoregressionForm(order, trend), rows)
            fits.append(moments.fit(moments.best_shared() if constrained else ()))
        except Undetermined as refusal:
            refusals.append(refusal)
    if not fits:
        raise refusals[0] if refusals else Undetermined("it is too short for an autoregression")
    return min(fits, key=lambda fit: fit.aic)


@dataclass(frozen=True)
class _Moments:
    """For each season, the value and its lags regressed on an intercept and any trend.

    `lines` has those coefficients, and `squares` the residuals' cross-products.
    """

    form: AutoregressionForm
    origin: int
    lines: Matrix
    squares: Matrix
    count: int

    @classmethod
    def of(
        cls,
        values: Vector,
        frequency: int,
        origin: int,
        form: AutoregressionForm,
        rows: Mask | None,
    ) -> "_Moments":
        lagged, usable = _lagged(values, form.order), complete(values, form.order)
        periods = np.flatnonzero(usable if rows is None else usable & rows)
        lines = np.zeros((frequency, 2, form.order + 1))
        squares = np.zeros((frequency, form.order + 1, form.order + 1))
        for season in range(frequency):
            in_season = periods[(origin + periods) % frequency == season]
            if len(in_season) < form.order + 1 + form.trend + SPARE:
                raise Undetermined("some of its seasons are too seldom observed")
            design = np.vander(in_season.astype(float), 1 + form.trend, increasing=True)
            line = lines[season, : 1 + form.trend] = np.linalg.lstsq(design, lagged[in_season])[0]
            residuals = lagged[in_season] - design @ line
            squares[season] = residuals.T @ residuals
        floor = SINGULAR * len(periods) / frequency * np.nanvar(values)
        if np.linalg.eigvalsh(squares[:, 1:, 1:]).min() <= floor:
            raise Undetermined("one of its seasons has no random movement")
        if _unexplained(squares).sum() <= floor:
            raise Undetermined("it has no random movement to model")
        return cls(form, origin, lines, squares, len(periods))

    def best_shared(self) -> tuple[int, ...]:
        """Return the set of two or more seasons whose pooling gives the lowest AIC."""
        sets = np.array(list(product((0.0, 1.0), repeat=len(self.squares))))
        sets = sets[sets.sum(axis=1) > 1]
        pooled = _unexplained(np.tensordot(sets, self.squares, axes=1))
        total = pooled + (1 - sets) @ _unexplained(self.squares)
        criteria = self.count * np.log(total) - 2 * self.form.order * sets.sum(axis=1)
        return tuple((np.flatnonzero(sets[criteria.argmin()]) + 1).tolist())

    def fit(self, shared: Iterable[int]) -> Autoregression:
        """Estimate the coefficients, with one set for all the `shared` seasons."""
        form = AutoregressionForm(self.form.order, self.form.trend, tuple(sorted(set(shared))))
        pooled, at = self.squares.copy(), [season - 1 for season in form.shared]
        pooled[at] = self.squares[at].sum(axis=0)
        coefficients = _slopes(pooled)
        filters = np.column_stack([np.ones(len(pooled)), -coefficients])
        intercepts, trends = np.einsum("rka,ra->kr", self.lines, filters)
        variance = float(np.einsum("ra,rab,rb->", filters, self.squares, filters)) / self.count
        return Autoregression(
            form, self.origin, intercepts, trends, coefficients, variance, self.count
        )


def _lagged(values: Vector, order: int) -> Matrix:
    """Return a column for the values and for each lag."""
    padded = np.append(np.full(order, np.nan), values)
    return np.lib.stride_tricks.sliding_window_view(padded, order + 1)[:, ::-1]


def _slopes(squares: Matrix) -> Matrix:
    return np.asarray(np.linalg.solve(squares[:, 1:, 1:], squares[:, 1:, :1])[:, :, 0])


def _unexplained(squares: Matrix) -> Vector:
    return np.asarray(squares[:, 0, 0] - (squares[:, 0, 1:] * _slopes(squares)).sum(axis=1))
