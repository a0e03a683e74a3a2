import numpy as np
import pandas as pd
import pytest
from simulated import frame

import trueup

PATTERN = np.array([-0.2, -0.25, -0.1, -0.1, 0, -0.05, 0, -0.05, 0, 0.05, 0.1, 0.6])


def simulate(seed, cv):
    rng = np.random.default_rng(seed)
    plain = 100 * np.exp(np.cumsum(rng.normal(0.002, 0.006, 120)) + rng.normal(0, 0.01, 120))
    factors = np.resize(np.exp(PATTERN) / np.exp(PATTERN).mean(), 120)
    return plain * factors * (1 + rng.normal(0, cv, 120)), plain


def test_the_seasonal_is_removed_and_the_annual_totals_are_kept_roughly():
    values, plain = simulate(0, 0)
    adjusted = trueup.adjust(frame(values)).table
    assert np.std(np.log(adjusted.value / plain)) < 0.006
    assert adjusted.value.sum() == pytest.approx(values.sum(), rel=0.004)
    assert adjusted.se.isna().all()


def test_intervals_cover_the_true_adjusted_series():
    cases = [simulate(seed, 0.02) for seed in range(15)]
    table = pd.concat(frame(v, 0.02 * v, f"{i:02d}") for i, (v, _) in enumerate(cases))
    adjusted = trueup.adjust(table).table
    scores = (adjusted.value - np.concatenate([plain for _, plain in cases])) / adjusted.se
    assert 0.93 < (scores.abs() < 1.96).mean() < 0.985


def test_three_years_after_twenty_blank_ones_are_still_found_seasonal():
    rng = np.random.default_rng(2)
    values = np.exp(np.resize(PATTERN, 36) * np.linspace(0.6, 1.4, 36) + rng.normal(0, 0.01, 36))
    result = trueup.adjust(frame(np.append(np.full(240, np.nan), values)))
    assert result.models.seasonal[0] == "trigonometric"


def test_a_series_too_short_to_adjust_is_flagged_and_a_blank_stays_blank():
    values = simulate(1, 0)[0][:30]
    values[7] = np.nan
    result = trueup.adjust(frame(values))
    np.testing.assert_allclose(result.table.value, values)
    assert result.remarks.flag.tolist() == ["not_adjusted"]
