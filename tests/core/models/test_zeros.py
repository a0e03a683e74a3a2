"""Real zeros and chance ones, and the last guard."""

import numpy as np
import pytest

from trueup.core.arma import Arma
from trueup.core.models.guard import fault
from trueup.core.models.survey import Survey

MONTHS = np.arange(96)


def counted(units, seed, open_=True):
    found = np.random.default_rng(seed).poisson(units, 96) * open_
    return Survey(25.0 * found, 25 * np.sqrt(found), 12, 0)


@pytest.mark.parametrize("units", [1, 2, 4])
def test_the_zeros_of_a_small_sample_are_chance_and_get_the_error_of_their_expected_level(units):
    for seed in range(10):
        opened = counted(units, seed).opened
        assert not opened.closed.any()
        assert opened.smoothed_errors.mean() == pytest.approx(25 * np.sqrt(units), rel=0.2)


@pytest.mark.parametrize("closed", [MONTHS % 12 < 2, MONTHS > 80])
def test_regular_and_lasting_zeros_are_closures_even_in_a_small_sample(closed):
    assert counted(4, 0, ~closed).opened.closed[closed].all()


def test_zeros_too_frequent_for_the_sample_are_closures():
    survey = counted(12, 0, np.random.default_rng(1).random(96) < 0.7)
    assert survey.opened.closed.tolist() == (survey.values == 0).tolist()


@pytest.mark.parametrize(
    ("departure", "named"),
    [(0 * MONTHS, ""), (0 * MONTHS + 4, "mean"), (6 * (-1) ** MONTHS, "movements")],
)
def test_the_guard_passes_the_truth_and_refuses_what_is_too_far_from_the_survey(departure, named):
    survey = Survey(100 + np.random.default_rng(0).normal(0, 5, 96), np.full(96, 5.0), 12, 0)
    found = fault(survey, Arma(), 100.0 + departure)
    assert named in found
    assert bool(found) == bool(named)
