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
_NEEDED = np.array([{1: FEWEST, 2: 12, 3: 24}[count] for count in _COEFFICIENTS])
_CLEARLY = 0.9
# Chi-squared on 1 and 2 degrees of freedom at 5%, shared among the eight rivals of a constant.
_EVIDENCE = np.where(_COEFFICIENTS < 3, 7.5, 10.2)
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


@dataclass(frozen=True)
class _FormTrial:
    """One form's fit to each series.

    `folds` holds each fold's error, or NaN if the form does not fit. `independent` is the number
    of independent errors that the residuals are worth, and `roughness` is how much they change from
    one period to the next.
    """

    coefficients: Matrix
    folds: Matrix
    independent: Vector
    roughness: Vector


def fit(values: Matrix, se: Matrix, wanted: Indices) -> VarianceFunctions:
    """Fit series that have at least `FEWEST` positive standard errors each.

    Each form f minimises the sum of (log se - log f(size))² over the known standard errors.
    `wanted` is each series' form, or `AUTOMATIC`. A wanted form that cannot be fitted gives way to
    the automatic choice.
    """
    sizes = sizes_of(values, se)
    known = Sample.of(sizes, se)
    screening = screen(known)
    sample = known.only(~(screening.outlying | screening.influential))
    trials = [_try_form(form, sample, screening.smooth) for form in FORMS.values()]
    held_out = _held_out(trials)
    rows = np.arange(len(values))
    # A CV means nothing for a figure that changes sign, or that is always zero.
    no_cv = changes_sign(values) | ~(np.abs(values) > 0).any(axis=1)
    chosen = _choose(trials, np.where(no_cv, CONSTANT_SE, CONSTANT_CV), sample.used.sum(axis=1))
    granted = (wanted != AUTOMATIC) & np.isfinite(held_out[rows, wanted])
    chosen = np.where(granted, wanted, chosen)

    log_size = np.log(sizes / sample.scale[:, None])
    log_se = np.empty_like(log_size)
    coefficients = np.full((len(values), 3), np.nan)
    for place in np.unique(chosen):
        form, takes_form = FORMS[NAMES[place]], chosen == place
        log_se[takes_form] = predict(form, trials[place].coefficients, sample, log_size)[takes_form]
        restated = form.in_units(trials[place].coefficients, sample.scale)
        coefficients[np.ix_(takes_form, np.array(form.terms))] = restated[takes_form]
    residuals = sample.log_se - np.take_along_axis(log_se, sample.columns, axis=1)
    outlying, influential = np.zeros((2, *values.shape), dtype=bool)
    np.put_along_axis(outlying, sample.columns, screening.outlying, axis=1)
    np.put_along_axis(influential, sample.columns, screening.influential, axis=1)
    return VarianceFunctions(
        se=np.exp(log_se) * sample.scale[:, None],
        forms=chosen,
        coefficients=coefficients,
        errors=np.sqrt(mean(residuals**2, sample.used)),
        held_out_errors=held_out,
        outlying=outlying,
        influential=influential,
    )


def _try_form(form: Form, sample: Sample, smooth: Matrix) -> _FormTrial:
    """Fit a form to all the known standard errors, and without each fold in turn.

    A fold takes one step from the fit to all the data: the step is linear in the held-in standard
    errors, and the others affect it only in the second order.
    """
    constant = len(form.terms) == 1
    guess = refine(form, sample, smooth)
    coefficients = form.step(sample, guess)
    share = (np.cumsum(sample.used, axis=1) - 0.5) / sample.used.sum(axis=1, keepdims=True)
    errors = np.empty((len(guess), len(_FOLDS)))
    for fold, (start, stop) in enumerate(_FOLDS):
        held_out = sample.used & (share >= start) & (share < stop)
        training = sample.only(~held_out)
        # A constant needs no such short cut, and can be far from its guess: its fit is a mean.
        predicted = (
            guess + mean(sample.log_se - guess, training.used)[:, None]
            if constant
            else predict(form, form.step(training, guess), training, sample.log_size)
        )
        errors[:, fold] = np.sqrt(mean((sample.log_se - predicted) ** 2, held_out))
    residuals = np.where(sample.used, sample.log_se - form.log_se(coefficients, sample.log_size), 0)
    undefined = np.isnan(residuals).any(axis=1)
    flat = mean(sample.log_size**2, sample.used) - mean(sample.log_size, sample.used) ** 2 < 1e-6
    errors[undefined | (flat & (not constant))] = np.nan
    roughness = mean(np.diff(residuals) ** 2, sample.used[:, 1:] & sample.used[:, :-1])
    return _FormTrial(coefficients, errors, _independent(residuals, sample.used), roughness)


def _independent(residuals: Matrix, used: Mask) -> Vector:
    """Return the effective size n (1 - r) / (1 + r) of a sample with autocorrelation r."""
    lagged = mean(residuals[:, 1:] * residuals[:, :-1], used[:, 1:] & used[:, :-1])
    correlation = np.clip(lagged / (mean(residuals**2, used) + _NEGLIGIBLE**2), 0.0, 1.0)
    return np.asarray(np.maximum(used.sum(axis=1) * (1 - correlation) / (1 + correlation), 1.0))


def _held_out(trials: list[_FormTrial]) -> Matrix:
    return np.stack([np.sqrt((trial.folds**2).mean(axis=1)) for trial in trials], axis=1)


def _choose(trials: list[_FormTrial], default: Indices, count: Indices) -> Indices:
    """Keep the simpler form unless another wins every fold, by a margin beyond chance.

    Standard errors come from much the same sample for years, and shift when it is redesigned. In a
    growing series a few such shifts look like an effect of size, so the margin is judged as a
    likelihood ratio on the number of independent errors, not the number of periods. And a real
    effect of size shows from one period to the next too, as the seasons swing, so the rival must
    follow those changes no worse.
    """
    rows = np.arange(len(default))
    folds = np.stack([trial.folds for trial in trials], axis=1)
    independent = np.stack([trial.independent for trial in trials], axis=1)
    roughness = np.stack([trial.roughness for trial in trials], axis=1)
    overall = np.hypot(_held_out(trials), _NEGLIGIBLE)
    chosen = default
    for size in (1, 2, 3):
        ratio = overall / overall[rows, chosen][:, None]
        every_fold = (folds < folds[rows, chosen][:, None, :]).all(axis=2)
        beyond_chance = -2 * independent * np.log(ratio) > _EVIDENCE
        follows_changes = roughness < roughness[rows, chosen][:, None] + _NEGLIGIBLE**2
        eligible = (size == _COEFFICIENTS) & (count[:, None] >= _NEEDED)
        wins = eligible & every_fold & (ratio < _CLEARLY) & beyond_chance & follows_changes
        chosen = np.where(wins.any(axis=1), np.where(wins, overall, np.inf).argmin(axis=1), chosen)
    return chosen
