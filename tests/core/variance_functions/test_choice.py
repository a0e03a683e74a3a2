import numpy as np
import pytest
from scipy.optimize import least_squares

from trueup.core.variance_functions import choice

# Trujillo (2007) 4.6.3 to 4.6.9 as printed, with coefficients that bend each over 500 to 2,500.
TRUTHS = {
    "constant-cv": (lambda y, b0: b0 * y, [0.03]),
    "constant-se": (lambda y, b0: b0 + 0 * y, [25.0]),
    "relvariance": (lambda y, b0, b1: y * np.sqrt(b0 + b1 / y), [2e-4, 0.8]),
    "relvariance-quadratic": (
        lambda y, b0, b1, b2: y * np.sqrt(b0 + b1 / y + b2 / y**2),
        [2e-4, 0.2, 400.0],
    ),
    "inverse": (lambda y, b0, b1: y / np.sqrt(b0 + b1 * y), [300.0, 1.0]),
    "inverse-quadratic": (
        lambda y, b0, b1, b2: y / np.sqrt(b0 + b1 * y + b2 * y**2),
        [400.0, 0.2, 6e-4],
    ),
    "log-linear": (lambda y, b0, b1: y * np.exp((b0 + b1 * np.log(y)) / 2), [-1.5, -0.8]),
    "se-quadratic": (lambda y, b0, b1, b2: b0 + b1 * y + b2 * y**2, [15.0, 0.005, 4e-6]),
    "se-square": (lambda y, b0, b2: b0 + b2 * y**2, [20.0, 5e-6]),
}


def simulate(form, noise, count=1):
    rng = np.random.default_rng(0)
    t = np.arange(120)
    values = 650 * np.exp(
        0.009 * t + 0.25 * np.sin(t * np.pi / 6) + rng.normal(0, 0.03, (count, 120))
    )
    function, coefficients = TRUTHS[form]
    truth = function(values, *coefficients)
    return values, truth, truth * np.exp(rng.normal(0, noise, truth.shape))


def fit(values, se, form=None):
    wanted = choice.AUTOMATIC if form is None else choice.NAMES.index(form)
    return choice.fit(values, se, np.full(len(values), wanted))


def rms(cells):
    return np.sqrt(np.mean(cells**2))


@pytest.mark.parametrize("form", choice.NAMES)
def test_each_form_reaches_the_least_squares_fit_that_scipy_finds(form):
    values, _, se = simulate(form, noise=0.08)
    function, start = TRUTHS[form]
    oracle = least_squares(
        lambda b: np.log(function(values[0], *b) / se[0]), start, x_scale=np.abs(start), gtol=1e-13
    )
    fitted = fit(values, se, form)
    found = fitted.coefficients[0]
    np.testing.assert_allclose(found[np.isfinite(found)], oracle.x, rtol=1e-4)
    np.testing.assert_allclose(fitted.se[0], function(values[0], *oracle.x), rtol=1e-5)
    assert fitted.errors[0] == pytest.approx(rms(oracle.fun))


@pytest.mark.parametrize("form", choice.NAMES)
def test_exact_standard_errors_reveal_their_form(form):
    values, _, se = simulate(form, noise=0)
    assert choice.NAMES[fit(values, se).forms[0]] == form


@pytest.mark.parametrize("form", choice.NAMES[1:])
def test_the_automatic_choice_recovers_missing_years_better_than_a_wrong_constant_cv(form):
    values, truth, se = simulate(form, noise=0.1, count=100)
    se[:, :60] = np.nan
    automatic, constant = (np.log(fit(values, se, it).se / truth) for it in (None, "constant-cv"))
    assert rms(automatic[:, :60]) < 0.8 * rms(constant[:, :60])


def test_a_noisy_constant_cv_is_hardly_ever_mistaken_for_another_form():
    values, _, se = simulate("constant-cv", noise=0.2, count=200)
    assert np.mean(fit(values, se).forms == choice.CONSTANT_CV) >= 0.99


def test_redesigns_in_a_growing_series_are_seldom_taken_for_an_effect_of_size():
    values, _, se = simulate("constant-cv", noise=0.03, count=200)
    se *= np.exp(np.random.default_rng(1).normal(0, 0.25, (200, 3))).repeat(40, axis=1)
    assert np.mean(fit(values, se).forms == choice.CONSTANT_CV) >= 0.9


def test_held_out_errors_match_refitting_without_each_fold():
    values, _, se = simulate("se-square", noise=0.05)
    function, start = TRUTHS["se-square"]
    squares = []
    for held in (slice(0, 60), slice(60, 120), slice(0, 30), slice(90, 120)):
        y, s = np.delete(values[0], held), np.delete(se[0], held)
        b = least_squares(lambda b, y=y, s=s: np.log(function(y, *b) / s), start, x_scale=start).x
        squares.append(rms(np.log(function(values[0, held], *b) / se[0, held])) ** 2)
    found = fit(values, se).held_out_errors[0, choice.NAMES.index("se-square")]
    assert found == pytest.approx(np.sqrt(np.mean(squares)), rel=0.01)


@pytest.mark.parametrize("form", choice.NAMES[2:])
def test_far_extrapolation_stays_between_a_constant_error_and_a_constant_cv(form):
    values, _, se = simulate("constant-cv", noise=0.3, count=30)
    values[:, :2], se[:, :2] = [0.01, 1e8], np.nan
    predicted = fit(values, se, form).se
    assert np.all((predicted[:, 0] > 0.01 * 0.03 / 4) & (predicted[:, 0] < 20 * 4))
    assert np.all((predicted[:, 1] > 70 / 4) & (predicted[:, 1] < 1e8 * 0.03 * 4))
