"""Periodic autoregressions, by least squares (Tripodis 2006, 4.2 and 4.4).

For a period t of the season r:

    y[t] = intercept[r] + trend[r] t + Σ coefficient[r, h] y[t - h] + innovation[t]
"""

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
        deterministic_terms = 2 * year if form.trend else year
        coefficient_sets = year - max(len(form.shared) - 1, 0)
        return deterministic_terms + coefficient_sets * form.order + 1

    @property
    def loglikelihood(self) -> float:
        """The Gaussian log-likelihood of the `count` periods that were fitted."""
        return float(-self.count / 2 * (np.log(2 * np.pi * self.variance) + 1))

    @property
    def aic(self) -> float:
        """Akaike's criterion."""
        return 2 * self.parameters - 2 * self.loglikelihood

    def vector_form(self) -> Matrix:
        """Return the matrices of the autoregression of whole years, by lag (4.2.2).

        With each year's values in a vector Y, and Φ[k] holding the coefficients that reach k years
        back, the matrix for lag k is (I - Φ[0])⁻¹ Φ[k]:

            Y[year] = Φ[0] Y[year] + Φ[1] Y[year - 1] + ...
        """
        year, order = self.coefficients.shape
        years, seasons = (order + year - 1) // year, np.arange(year)[:, None]
        relative_year, lagged_season = np.divmod(seasons - np.arange(1, order + 1), year)
        phi = np.zeros((years + 1, year, year))
        phi[-relative_year, seasons, lagged_season] = self.coefficients
        return np.asarray(np.linalg.solve(np.eye(year) - phi[0], phi[1:]))

    @property
    def largest_root(self) -> float:
        """The vector form's spectral radius. Under 1, the series is stationary about its trends."""
        first_rows = np.hstack(list(self.vector_form()))
        year, size = first_rows.shape
        companion = np.eye(size, k=-year)
        companion[:year] = first_rows
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def forecast(self, values: Vector, periods: int) -> Vector:
        """Continue the series that starts at `origin`. Its blanks are forecast on the way."""
        path, order = np.append(values, np.full(periods, np.nan)), self.form.order
        for t in np.flatnonzero(np.isnan(path[order:])) + order:
            season = (self.origin + t) % len(self.intercepts)
            from_lags = self.coefficients[season] @ path[t - order : t][::-1]
            path[t] = self.intercepts[season] + self.trends[season] * t + from_lags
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
    with_one_lag = complete(values, 1)[frequency:].sum()
    for order in range(frequency, 0, -1):
        rows = complete(values, order)
        fewest = np.bincount(seasons[rows], minlength=frequency).min()
        coefficients = order + 2  # The two are the intercept and the trend.
        if fewest >= 2 * coefficients and rows.sum() >= 0.75 * with_one_lag:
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
            shared = moments.best_shared() if constrained else ()
            fits.append(moments.fit(shared))
        except Undetermined as refusal:
            refusals.append(refusal)
    if not fits:
        raise refusals[0] if refusals else Undetermined("it is too short for an autoregression")
    return min(fits, key=lambda fit: fit.aic)


@dataclass(frozen=True)
class _Moments:
    """Each season's regressions of the value and of its lags on an intercept and any trend.

    `lines[season]` has a row of intercepts and a row of trends, and `squares[season]` has the
    residuals' cross-products. In both, column 0 is the value's and column h is that of lag h. Every
    autoregression of this order follows from them (the Frisch-Waugh-Lovell theorem).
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
        line_terms = 2 if form.trend else 1
        for season in range(frequency):
            in_season = periods[(origin + periods) % frequency == season]
            if len(in_season) < form.order + line_terms + SPARE:
                raise Undetermined("some of its seasons are too seldom observed")
            design = np.vander(in_season.astype(float), line_terms, increasing=True)
            line = np.linalg.lstsq(design, lagged[in_season])[0]
            lines[season, :line_terms] = line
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
        # Each row is a set, with a one for each season that is in it.
        sets = np.array(list(product((0.0, 1.0), repeat=len(self.squares))))
        sets = sets[sets.sum(axis=1) > 1]
        pooled = _unexplained(np.tensordot(sets, self.squares, axes=1))
        separate = (1 - sets) @ _unexplained(self.squares)
        # This is AIC but for a constant. Each season that joins the set saves `order` coefficients.
        criteria = self.count * np.log(pooled + separate) - 2 * self.form.order * sets.sum(axis=1)
        return tuple((np.flatnonzero(sets[criteria.argmin()]) + 1).tolist())

    def fit(self, shared: Iterable[int]) -> Autoregression:
        """Estimate the coefficients, with one set for all the `shared` seasons."""
        form = AutoregressionForm(self.form.order, self.form.trend, tuple(sorted(set(shared))))
        shared_rows = [season - 1 for season in form.shared]
        pooled = self.squares.copy()
        pooled[shared_rows] = self.squares[shared_rows].sum(axis=0)
        coefficients = _slopes(pooled)
        # Each season's lag polynomial turns the value and its lags into the innovation. Below, r is
        # the season, a and b are lags, and k is the intercept or the trend.
        polynomials = np.column_stack([np.ones(len(pooled)), -coefficients])
        intercepts, trends = np.einsum("rka,ra->kr", self.lines, polynomials)
        residual_squares = float(np.einsum("ra,rab,rb->", polynomials, self.squares, polynomials))
        return Autoregression(
            form=form,
            origin=self.origin,
            intercepts=intercepts,
            trends=trends,
            coefficients=coefficients,
            variance=residual_squares / self.count,
            count=self.count,
        )


def _lagged(values: Vector, order: int) -> Matrix:
    """Return a column for the values and for each lag."""
    padded = np.append(np.full(order, np.nan), values)
    return np.lib.stride_tricks.sliding_window_view(padded, order + 1)[:, ::-1]


def _slopes(squares: Matrix) -> Matrix:
    """Return the regression of the value on its lags, for each matrix of cross-products."""
    return np.asarray(np.linalg.solve(squares[:, 1:, 1:], squares[:, 1:, :1])[:, :, 0])


def _unexplained(squares: Matrix) -> Vector:
    """Return the residual sum of squares of each of those regressions."""
    return np.asarray(squares[:, 0, 0] - (squares[:, 0, 1:] * _slopes(squares)).sum(axis=1))
