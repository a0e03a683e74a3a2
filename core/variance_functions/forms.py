"""The forms of variance function, all fitted by least squares in the log of the standard error.

Trujillo (2007) regresses each form on its own scale. One scale for all makes their errors
comparable, and stops the largest standard errors from deciding the fit.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.variance_functions.samples import Sample, combine, least_squares, mean

_STEPS = 3


class Form(Protocol):
    """A relation between the size of an estimate and its standard error."""

    @property
    def terms(self) -> tuple[int, ...]:
        """The subscripts of its coefficients: (0, 2) for b0 and b2."""

    def step(self, sample: Sample, guess: Matrix) -> Matrix:
        """Return the coefficients after one Gauss-Newton step from log standard errors `guess`."""

    def log_se(self, coefficients: Matrix, log_size: Matrix) -> Matrix:
        """Evaluate the function. It is NaN where the variance would not be positive."""

    def in_units(self, coefficients: Matrix, scale: Vector) -> Matrix:
        """Restate coefficients for estimates `scale` times as large."""


@dataclass(frozen=True)
class Polynomial:
    """se = y^lead * (sum of b_k * y^(direction * k) over the terms k)^root."""

    terms: tuple[int, ...]
    lead: int
    root: float
    direction: int = 1

    def step(self, sample: Sample, guess: Matrix) -> Matrix:
        """Solve log(sum) = log(target), with the left side made linear about the guess."""
        inverse_sum = np.exp((self.lead * sample.log_size - guess) / self.root)
        design = self._design(sample.log_size) * inverse_sum[:, None, :]
        return least_squares(design, 1 + (sample.log_se - guess) / self.root, sample.used)

    def log_se(self, coefficients: Matrix, log_size: Matrix) -> Matrix:
        """Evaluate the function. It is NaN where the variance would not be positive."""
        total = combine(self._design(log_size), coefficients)
        return self.lead * log_size + self.root * np.log(np.where(total > 0, total, np.nan))

    def in_units(self, coefficients: Matrix, scale: Vector) -> Matrix:
        """Restate coefficients for estimates `scale` times as large."""
        powers = (1 - self.lead) / self.root - self.direction * np.array(self.terms)
        return np.asarray(coefficients * scale[:, None] ** powers)

    def _design(self, log_size: Matrix) -> Matrix:
        base = np.exp(self.direction * log_size)
        return np.stack([base**term for term in self.terms], axis=1)


@dataclass(frozen=True)
class LogLinear:
    """log RV = b0 + b1 log y, where RV = (se / y)^2."""

    terms: tuple[int, ...] = (0, 1)

    def step(self, sample: Sample, guess: Matrix) -> Matrix:
        """Regress; the form is linear already."""
        design = np.stack([np.ones_like(sample.log_size), sample.log_size], axis=1)
        return least_squares(design, 2 * (sample.log_se - sample.log_size), sample.used)

    def log_se(self, coefficients: Matrix, log_size: Matrix) -> Matrix:
        """Evaluate the function."""
        return log_size + (coefficients[:, :1] + coefficients[:, 1:] * log_size) / 2

    def in_units(self, coefficients: Matrix, scale: Vector) -> Matrix:
        """Restate coefficients for estimates `scale` times as large."""
        intercept, slope = coefficients.T
        return np.column_stack([intercept - slope * np.log(scale), slope])


# From the simplest. The numbers are Trujillo's equations.
FORMS: dict[str, Form] = {
    "constant-cv": Polynomial((0,), lead=1, root=1),
    "constant-se": Polynomial((0,), lead=0, root=1),
    "log-linear": LogLinear(),  # 4.6.7
    "relvariance": Polynomial((0, 1), lead=1, root=0.5, direction=-1),  # 4.6.3
    "inverse": Polynomial((0, 1), lead=1, root=-0.5),  # 4.6.5
    "se-square": Polynomial((0, 2), lead=0, root=1),  # 4.6.9
    "relvariance-quadratic": Polynomial((0, 1, 2), lead=1, root=0.5, direction=-1),  # 4.6.4
    "inverse-quadratic": Polynomial((0, 1, 2), lead=1, root=-0.5),  # 4.6.6
    "se-quadratic": Polynomial((0, 1, 2), lead=0, root=1),  # 4.6.8
}


def refine(form: Form, sample: Sample, guess: Matrix) -> Matrix:
    """Move smooth log standard errors to the form's own fit, from which one more `step` ends it."""
    if len(form.terms) == 1:
        shape = form.log_se(np.ones((len(guess), 1)), sample.log_size)
        return shape + mean(sample.log_se - shape, sample.used)[:, None]
    for _ in range(_STEPS):
        fitted = form.log_se(form.step(sample, guess), sample.log_size)
        change = np.where(np.isnan(fitted), 0.0, fitted - guess)
        guess = guess + np.clip(change, -1.0, 1.0) * sample.used
    return guess
