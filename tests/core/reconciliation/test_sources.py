import numpy as np
import pytest

from trueup.core.classification.sources import rounding_step


@pytest.mark.parametrize("unit", [1e-7, 0.1, 1.0, 3.7, 1e9])
@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_the_rounding_step_is_found_in_any_unit(unit, size):
    for seed in range(20):
        values = np.random.default_rng(seed).normal(size, size / 10, 40).round()
        assert rounding_step(values * unit) == pytest.approx(unit, rel=1e-4)


def test_unrounded_figures_have_no_step_that_matters():
    for seed in range(50):
        assert rounding_step(np.random.default_rng(seed).normal(100, 10, 12)) < 1e-5


def test_a_few_round_numbers_say_nothing_of_rounding():
    assert np.isnan(rounding_step(np.array([100.0, 200.0, 300.0, np.nan])))
