import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.silva import AUTOCOVARIANCES, SWAP, VARIANCE
from trueup.core.statespace.components import KNOWN
from trueup.core.varma import Varma, fit_varma

PHI = np.array([[0.6, 0.2], [-0.3, 0.4]])
THETA = np.array([[0.2, -0.3], [0.1, -0.4]])
SHOCKS = np.array([[1.0, 0.3], [0.3, 2.0]])
PROCESSES = [
    ("var", 2, Varma((PHI, THETA / 2), (), SHOCKS)),
    ("vma", 2, Varma((), (THETA, PHI / 3), SHOCKS)),
    ("varma", 1, Varma((PHI,), (THETA,), SHOCKS)),
]


def fitted(kind, order, moments=AUTOCOVARIANCES):
    process, reason = fit_varma(moments, kind, order)
    assert not reason
    return process


def triangle(process):
    return 1e4 * process.innovations[np.tril_indices(2)]


def test_the_var_1_is_silvas_with_the_corrected_innovations():
    process = fitted("var", 1)
    assert process.label == "VAR(1)"
    assert_allclose(process.ar[0], [[0.4497, -0.0187], [-0.2867, 0.0773]], atol=0.002)
    assert_allclose(triangle(process), [1.751, 3.425, 51.79], atol=0.01)


def test_the_var_2_is_silvas_with_the_corrected_first_matrix():
    process = fitted("var", 2)
    assert_allclose(process.ar[0], [[0.4149, -0.0169], [-0.1648, 0.0688]], atol=0.001)
    assert_allclose(process.ar[1], [[0.0696, 0.0140], [-0.2617, -0.0072]], atol=0.006)
    assert_allclose(triangle(process), [1.726, 3.474, 51.66], atol=0.01)


def test_the_varma_1_1_is_silvas():
    process = fitted("varma", 1)
    assert process.label == "VARMA(1,1)"
    assert_allclose(process.ar[0], [[0.7347, 0.2414], [-0.9224, -0.2072]], atol=0.01)
    assert_allclose(process.ma[0], [[0.3162, 0.2590], [-0.7666, -0.2749]], atol=0.015)
    assert_allclose(triangle(process), [1.723, 3.476, 51.660], atol=0.005)


@pytest.mark.parametrize("order", [0, 1, 2, 5, 12])
def test_yule_walker_reproduces_the_autocovariances_up_to_its_order(order):
    found = fitted("var", order).autocovariances(order)
    assert_allclose(found, AUTOCOVARIANCES[: order + 1], atol=1e-14)


def test_autocovariances_are_those_of_the_impulse_response():
    weights = [np.eye(2), *(np.linalg.matrix_power(PHI, j) @ (PHI - THETA) for j in range(200))]
    expected = [sum(weights[j] @ SHOCKS @ weights[j + h].T for j in range(190)) for h in range(5)]
    assert_allclose(Varma((PHI,), (THETA,), SHOCKS).autocovariances(4), expected, atol=1e-12)


@pytest.mark.parametrize(("kind", "order", "truth"), PROCESSES)
@pytest.mark.parametrize("units", [(1, 1), (1e-7, 1e9)])
def test_a_moment_fit_returns_the_process_in_any_units(kind, order, truth, units):
    sizes, ratios = np.outer(units, units), np.divide.outer(units, units)
    moments = truth.autocovariances(4)
    process = fitted(kind, order, moments * sizes)
    terms = np.array(process.ar + process.ma) / ratios
    assert_allclose(terms, truth.ar + truth.ma, atol=1e-12)
    assert_allclose(process.innovations / sizes, SHOCKS, atol=1e-12)
    assert_allclose(process.autocovariances(4) / sizes, moments, atol=1e-11)


@pytest.mark.parametrize(("kind", "order"), [("var", 2), ("vma", 2), ("varma", 1)])
def test_another_reference_category_gives_the_same_process(kind, order):
    first, second = fitted(kind, order), fitted(kind, order, SWAP @ AUTOCOVARIANCES @ SWAP.T)
    assert_allclose(second.ar + second.ma, SWAP @ np.array(first.ar + first.ma) @ SWAP, atol=1e-9)
    assert_allclose(second.innovations, SWAP @ first.innovations @ SWAP.T, rtol=1e-10)


@pytest.mark.parametrize("truth", [process for _, _, process in PROCESSES])
def test_the_states_start_in_their_stationary_distribution(truth):
    states = truth.component()
    start, step = states.start[KNOWN], states.transition
    assert_allclose(step @ start @ step.T + states.shocks[KNOWN], start, atol=1e-12)


@pytest.mark.parametrize(
    ("correlations", "kind", "order", "label", "cause"),
    [
        ([1, 0.2, 0.4], "varma", 1, "VAR(1)", "VARMA(1,1) would not be stationary"),
        ([1, 0.0, 0.4], "varma", 1, "VAR(1)", "not determined"),
        ([1, 0.7], "vma", 1, "VAR(1)", "no invertible moving average"),
        ([1, 0.9, 0.0], "var", 2, "VAR(1)", "not positive definite"),
        ([1, 0.5], "var", 3, "VAR(1)", "up to lag 3"),
        ([1, 1.1], "var", 1, "white noise", "not positive definite"),
    ],
)
def test_a_fit_with_no_valid_solution_falls_back_and_says_why(
    correlations, kind, order, label, cause
):
    process, reason = fit_varma(np.multiply.outer(correlations, VARIANCE), kind, order)
    assert process.label == label
    assert cause in reason
    assert_allclose(process.autocovariances(0)[0], VARIANCE)
