"""Fit every form to each series, and choose by how well it predicts other years."""

from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Indices, Mask, Matrix, Vector
from trueup.core.variance_functions.forms import FORMS, Form, refine
from trueup.core.variance_functions.prediction import predict
from trueup.core.variance_functions.samples import Sample, changes_sign, mean, sizes_of
from trueup.core.variance_functions.screening import screen

FEWEST = 6
"""The fewest standard errors to which a function is fitted."""

AUTOMATIC = -1
NAMES = tuple(FORMS)
CONSTANT_CV, CONSTANT_SE = NAMES.index("constant-cv"), NAMES.index("constant-se")

# Each fold is the stretch of the known standard errors, as shares of their time, that is held out.
# Missing ones are nearly always the earliest or the latest, so no fold interpolates.
_FOLDS = ((0.0, 0.5), (0.5, 1.0), (0.0, 0.25), (0.75, 1.0))
_COEFFICIENTS = np.array([len(form.terms) for form in FORMS.values()])
_NEEDED = np.array([0, FEWEST, 12, 24])[_COEFFICIENTS]
_CLEARLY = 0.9
_NEGLIGIBLE = 1e-3  # in the log: a tenth of one per cent of the standard error


@dataclass(frozen=True)
class VarianceFunctions:
    """A function for each series, and the standard error that it predicts in every cell.

    `forms` are places in `NAMES`. `coefficients` are b0, b1 and b2, in the units of the estimates.
    Errors are root mean squares in the log of the standard error; `held_out_errors` has a column
    for each form, which is NaN where the form could not be fitted.
    """

    se: Matrix
    forms: Indices
    coefficients: Matrix
    errors: Vector
    held_out_errors: Matrix
    outlying: Mask
    influential: Mask


def fit(values: Matrix, se: Matrix, wanted: Indices) -> VarianceFunctions:
    """Fit series that have at least `FEWEST` positive standard errors each.

    `wanted` is each series' form, or `AUTOMATIC`. A wanted form that cannot be fitted gives way to
    the automatic choice.
    """
    sizes = sizes_of(values, se)
    known = Sample.of(sizes, se)
    screening = screen(known)
    sample = known.only(~(screening.outlying | screening.influential))
    fits = [_fit_form(form, sample, screening.smooth) for form in FORMS.values()]
    folds = np.stack([errors for _, errors in fits], axis=1)
    held_out = np.sqrt((folds**2).mean(axis=2))
    rows = np.arange(len(values))
    # A CV means nothing for a figure that changes sign, or that is always zero.
    no_cv = changes_sign(values) | ~(np.abs(values) > 0).any(axis=1)
    chosen = _choose(folds, np.where(no_cv, CONSTANT_SE, CONSTANT_CV), sample.used.sum(axis=1))
    granted = (wanted != AUTOMATIC) & np.isfinite(held_out[rows, wanted])
    chosen = np.where(granted, wanted, chosen)

    log_size = np.log(sizes / sample.scale[:, None])
    log_se = np.empty_like(log_size)
    coefficients = np.full((len(values), 3), np.nan)
    for place in np.unique(chosen):
        form, mine = FORMS[NAMES[place]], chosen == place
        log_se[mine] = predict(form, fits[place][0], sample, log_size)[mine]
        restated = form.in_units(fits[place][0], sample.scale)
        coefficients[np.ix_(mine, np.array(form.terms))] = restated[mine]
    residuals = sample.log_se - np.take_along_axis(log_se, sample.columns, axis=1)
    outlying, influential = np.zeros((2, *values.shape), dtype=bool)
    np.put_along_axis(outlying, sample.columns, screening.outlying, axis=1)
    np.put_along_axis(influential, sample.columns, screening.influential, axis=1)
    return VarianceFunctions(
        np.exp(log_se) * sample.scale[:, None],
        chosen,
        coefficients,
        np.sqrt(mean(residuals**2, sample.used)),
        held_out,
        outlying,
        influential,
    )


def _fit_form(form: Form, sample: Sample, smooth: Matrix) -> tuple[Matrix, Matrix]:
    """Return the coefficients and each fold's error, which is NaN if the form does not fit.

    A fold takes one step from the fit to all the data: the step is linear in the held-in standard
    errors, and the others affect it only in the second order.
    """
    constant = len(form.terms) == 1
    guess = refine(form, sample, smooth)
    coefficients = form.step(sample, guess)
    share = (np.cumsum(sample.used, axis=1) - 0.5) / sample.used.sum(axis=1, keepdims=True)
    errors = np.empty((len(guess), len(_FOLDS)))
    for fold, (start, stop) in enumerate(_FOLDS):
        held = sample.used & (share >= start) & (share < stop)
        rest = sample.only(~held)
        # A constant needs no such short cut, and can be far from its guess: its fit is a mean.
        predicted = (
            guess + mean(sample.log_se - guess, rest.used)[:, None]
            if constant
            else predict(form, form.step(rest, guess), rest, sample.log_size)
        )
        errors[:, fold] = np.sqrt(mean((sample.log_se - predicted) ** 2, held))
    undefined = (np.isnan(form.log_se(coefficients, sample.log_size)) & sample.used).any(axis=1)
    flat = mean(sample.log_size**2, sample.used) - mean(sample.log_size, sample.used) ** 2 < 1e-6
    errors[undefined | (flat & (not constant))] = np.nan
    return coefficients, errors


def _choose(folds: Matrix, default: Indices, count: Indices) -> Indices:
    """Keep the simpler form unless another wins every fold, and wins clearly over them all.

    A redesign of the sample shifts the CV, and a growing series makes that look like an effect of
    size. Such a form wins some folds and loses others.
    """
    rows = np.arange(len(folds))
    overall = np.sqrt((folds**2).mean(axis=2))
    chosen = default
    for size in (1, 2, 3):
        wins = (folds < folds[rows, chosen][:, None, :]).all(axis=2)
        wins &= overall < _CLEARLY * overall[rows, chosen][:, None] - _NEGLIGIBLE
        wins &= (size == _COEFFICIENTS) & (count[:, None] >= _NEEDED)
        chosen = np.where(wins.any(axis=1), np.where(wins, overall, np.inf).argmin(axis=1), chosen)
    return chosen
