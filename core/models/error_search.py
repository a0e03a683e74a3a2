"""Estimate a series' own survey-error process, and choose its order (Trujillo 2007, 4.6.2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from trueup.core.arma import Arma, from_partial_autocorrelations
from trueup.core.arrays import Vector
from trueup.core.models.fitted import Fit

LIMIT = 0.98
"""Partial autocorrelations stay within this, which keeps a process stationary and invertible."""


class Order(NamedTuple):
    """The numbers of coefficients."""

    ar: int = 0
    ma: int = 0
    seasonal_ar: int = 0
    seasonal_ma: int = 0


ORDERS = (Order(), Order(1), Order(2), Order(0, 1), Order(1, 1), Order(1, 0, 1))


@dataclass(frozen=True)
class Candidate:
    """The most likely process of one order."""

    order: Order
    process: Arma
    loglikelihood: float
    aic: float
    bic: float


def estimate_error(fit: Fit, order: Order) -> Candidate:
    """Maximise the likelihood over an order's coefficients, the variances being profiled out."""

    def refit(process: Arma) -> Fit:
        return fit.refit(replace(fit.specification, error=process), 1e-9)

    survey, count = fit.problem.survey, sum(order)
    process = most_likely_process(order, survey.frequency, refit, (0.1, 0.7 if order.ar else -0.7))
    best, penalty = refit(process), count * float(np.log(survey.count))
    return Candidate(order, process, best.loglikelihood, best.aic + 2 * count, best.bic + penalty)


def most_likely_process(
    order: Order, frequency: int, refit: Callable[[Arma], Fit], starts: Sequence[float]
) -> Arma:
    """Search the stationary, invertible processes of an order, from each first coefficient."""

    def process(partials: Vector) -> Arma:
        ar, ma, yearly_ar, yearly_ma = (
            from_partial_autocorrelations(part.tolist())
            for part in np.split(partials, np.cumsum(order)[:-1])
        )
        short = Arma(ar, tuple(-value for value in ma))
        yearly = Arma(yearly_ar, tuple(-value for value in yearly_ma))
        return short.times_seasonal(yearly, frequency)

    def deviance(partials: Vector) -> float:
        return min(-refit(process(partials)).loglikelihood, 1e100)

    count = sum(order)
    if not count:
        return Arma()
    bounds = [(-LIMIT, LIMIT)] * count
    searches = [
        minimize(
            deviance,
            first * np.eye(count)[0],
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-5},
            tol=1e-8,
        )
        for first in starts
    ]
    return process(np.round(min(searches, key=lambda search: search.fun).x, 3))
