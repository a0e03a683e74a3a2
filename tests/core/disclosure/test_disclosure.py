"""A reader's bounds, against a dense linear programme for each cell."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csc_array, csr_array

from trueup.core.disclosure.cheapest import cheapest_cover
from trueup.core.disclosure.guessing import Guesses, conditioned
from trueup.core.disclosure.reach import Distances, bounds, reach
from trueup.core.disclosure.sensitivity import Contributors, Rules
from trueup.core.disclosure.stand_ins import stand_ins


def with_margins(inner):
    """Return a table's cells with its totals, and the relations that tie them."""
    rows, columns = inner.shape
    whole = np.pad(inner.astype(float), ((0, 1), (0, 1)))
    whole[-1], whole[:, -1] = whole.sum(axis=0), np.append(inner.sum(axis=1), inner.sum())
    across = np.kron(np.eye(rows + 1), np.append(np.ones(columns), -1))
    down = np.kron(np.append(np.ones(rows), -1), np.eye(columns + 1))
    return whole.ravel(), np.vstack([across, down])


def textbook_distances(values, relations, unknown):
    limits = [
        (0, None) if hidden else (value, value)
        for value, hidden in zip(values, unknown, strict=True)
    ]
    distances = np.zeros((2, len(values)))
    for cell in np.flatnonzero(unknown):
        for side, sign in enumerate((1, -1)):
            aim = sign * np.eye(len(values))[cell]
            solved = linprog(aim, A_eq=relations, b_eq=np.zeros(len(relations)), bounds=limits)
            distances[side, cell] = abs(solved.x[cell] - values[cell]) if solved.success else np.inf
    return distances


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_bounds_are_those_of_a_programme_for_each_cell_in_any_unit(seed, unit):
    random = np.random.default_rng(seed)
    values, relations = with_margins(random.integers(1, 1000, (4, 5)))
    unknown = random.random(len(values)) < 0.55
    expected = textbook_distances(values, relations, unknown)
    figures = unit * values
    exact = bounds(csc_array(relations), figures, unknown, figures)
    np.testing.assert_allclose(np.array(exact) / unit, expected, atol=1e-4)
    wanted = Distances(0.3 * figures, 0.3 * figures).only(unknown)
    short = reach(csc_array(relations), figures, unknown, wanted).short_of(wanted)
    assert short.tolist() == (unknown & (expected < 0.3 * values).any(axis=0)).tolist()


def test_a_cover_passes_over_a_cell_too_small_to_help_and_takes_the_cheapest_rectangle():
    values, relations = with_margins(np.array([[100, 2, 40], [30, 500, 60], [900, 800, 700]]))
    costs = np.append(0.0, values[1:])
    cover = cheapest_cover(csc_array(relations), values, costs, 0, 10.0, 10.0)
    assert sorted(values[cover.cells]) == [30, 40, 60, 100]


def test_the_rules_give_the_verdicts_and_shortfalls_of_their_formulas():
    amounts = csr_array(np.array([[60.0, 35, 0, 0], [0, 0, 50, 20], [0, 0, 0, 0]]))
    contributors, figures = Contributors(np.array([5, 2, 0]), amounts), np.array([100.0, 100, 0])
    verdicts = Rules(3, 10, [(1, 55)]).judge(contributors, figures)
    assert {rule: cells.tolist() for rule, cells in verdicts.fail.items()} == {
        "threshold": [False, True, False],
        "p_percent": [True, False, False],
        "dominance": [True, False, False],
    }
    np.testing.assert_allclose(verdicts.shortfall, [60 / 55 - 1, 0, 0])


def test_a_firm_in_two_cells_is_one_contributor_to_their_sum():
    contributors = Contributors(np.array([2, 2]), csr_array(np.array([[5.0, 1, 0], [4, 0, 2]])))
    union = contributors.summed(csr_array(np.ones((1, 2))))
    assert (union.counts.tolist(), union.largest(2).tolist()) == ([3], [[9, 2]])


def test_guesses_share_a_known_sums_surprise_by_their_variances():
    alone = Guesses(np.array([10.0, 20.0]), np.array([1.0, 2.0]))
    guesses = conditioned(csc_array(np.ones((1, 2))), np.array([35.0]), alone)
    np.testing.assert_allclose(guesses.values, [10 + 5 / 5, 20 + 5 * 4 / 5])
    np.testing.assert_allclose(guesses.se, np.sqrt([4 / 5, 4 / 5]))


def test_stand_ins_for_vague_blanks_are_positive_and_keep_their_sum():
    blank, signed = np.array([True, True, False]), np.zeros(3, dtype=bool)
    relations, estimates = csc_array([[1.0, 1.0, -1.0]]), np.array([-20.0, 120.0, 100.0])
    values = stand_ins(relations, estimates, np.array([80.0, 80.0, 0.0]), blank, signed)
    assert values.min() > 10
    np.testing.assert_allclose([values[:2].sum(), values[2]], 100)
