from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stage_runs import run_stage

from trueup import InputError, inputs
from trueup.core.variance_functions.choice import NAMES
from trueup.settings import Settings
from trueup.settings.standard_errors import StandardErrorSettings

WHOLESALE = Path(__file__).parents[4] / "shared/data/real/us_wholesale/estimates.csv"
T = np.arange(72)
GROWING = 100 * np.exp(0.01 * T + 0.2 * np.sin(T))
LATE = np.where(T < 36, np.nan, 1.0)


def series(name, values, se):
    periods = pd.period_range("2015-01", periods=len(values), freq="M")
    return pd.DataFrame({"series": name, "period": periods, "value": values, "se": se})


def impute(*frames, **chosen):
    estimates = inputs.clean("estimates", pd.concat(frames), "estimates")
    chosen = Settings.parse({"standard_errors": chosen})
    return run_stage("standard_errors", {"estimates": estimates}, chosen)


def se_of(tables, name="a"):
    return tables["standard_errors"].query("series == @name")["se"].to_numpy()


def warnings_of(tables):
    return tables["standard_errors_remarks"].query("warns")[["series", "flag"]].to_numpy().tolist()


def test_every_form_can_be_chosen_in_the_settings():
    assert get_args(StandardErrorSettings.model_fields["form"].annotation) == ("auto", *NAMES)


def test_only_missing_errors_of_known_figures_are_imputed():
    values = np.where(T == 3, np.nan, GROWING)
    se = np.where(T == 50, 0, 0.02 * GROWING * LATE)
    tables = impute(series("a", values, se).drop(index=5))
    gap = np.isin(T, [3, 5])
    np.testing.assert_allclose(se_of(tables)[:36], np.where(gap, np.nan, 0.02 * GROWING)[:36])
    np.testing.assert_array_equal(se_of(tables)[36:], se[36:])
    np.testing.assert_array_equal(tables["standard_errors"]["imputed"], (T < 36) & ~gap)
    function = tables["variance_functions"].iloc[0]
    assert (function["form"], function["b0"]) == ("constant-cv", pytest.approx(0.02))


def test_tables_keep_their_columns_and_types_when_nothing_is_missing():
    se = 0.02 * GROWING * np.where(T == 50, 9, 1)
    complete, partial = impute(series("a", GROWING, se)), impute(series("a", GROWING, se * LATE))
    assert complete["variance_functions"].empty
    for name, table in partial.items():
        pd.testing.assert_series_equal(complete[name].dtypes, table.dtypes)


def test_an_outlier_is_listed_and_kept_but_does_not_shape_the_function():
    se = 0.02 * GROWING * LATE * np.where(T == 50, 10, 1)
    tables = impute(series("a", GROWING, se))
    listed = tables["standard_errors_set_aside"][["period", "reason"]]
    assert listed.to_numpy().tolist() == [["2019-03", "outlying"]]
    np.testing.assert_allclose(se_of(tables), np.where(T == 50, se, 0.02 * GROWING))


def test_one_extreme_figure_cannot_set_the_slope():
    values = np.where(T == 50, 2, GROWING)
    se = 0.02 * values * LATE * np.where(T == 50, 1.35, 1)
    tables = impute(series("a", values, se), form="log-linear")
    assert tables["standard_errors_set_aside"]["reason"].tolist() == ["influential"]
    np.testing.assert_allclose(se_of(tables)[:36], 0.02 * GROWING[:36])


def test_a_census_stays_a_census_and_lends_nothing():
    tables = impute(series("a", GROWING, 0 * LATE), series("b", GROWING, np.nan))
    assert (se_of(tables) == 0).all()
    assert np.isnan(se_of(tables, "b")).all()
    assert warnings_of(tables) == [["b", "no_se"]]


def test_a_zero_error_beside_a_zero_figure_does_not_make_a_census():
    values = np.where(T == 0, 0, GROWING)
    tables = impute(series("a", values, np.where(T == 0, 0, np.nan)), series("b", GROWING, 2.0))
    assert (se_of(tables)[1:] > 0).all()


def test_a_survey_without_standard_errors_gets_none_and_no_warning():
    tables = impute(series("a", GROWING, np.nan))
    assert np.isnan(se_of(tables)).all()
    assert tables["standard_errors_remarks"]["warns"].tolist() == [False]


def test_a_series_with_none_borrows_the_cv_of_series_of_its_size_and_is_flagged():
    sizes = 2.0 ** np.arange(10)
    others = [series(f"s{k}", k * GROWING, 0.1 * k**-0.3 * k * GROWING) for k in sizes]
    tables = impute(series("a", 50 * GROWING, np.nan), series("z", 1e6 * GROWING, np.nan), *others)
    np.testing.assert_allclose(se_of(tables) / (50 * GROWING), 0.1 * 50**-0.3)
    np.testing.assert_allclose(se_of(tables, "z") / (1e6 * GROWING), 0.1 * 512**-0.3)
    assert warnings_of(tables) == [["a", "se_borrowed"], ["z", "se_borrowed"]]


def test_a_few_errors_of_its_own_are_drawn_towards_those_of_other_series():
    noise = np.exp(np.random.default_rng(0).normal(0, 0.2, (5, 72)))
    others = [series(f"s{k}", GROWING, (0.02 + k / 200) * GROWING * noise[k]) for k in range(5)]
    few = series("a", GROWING, np.where(T > 69, 0.08 * GROWING, np.nan))
    assert 0.04 < se_of(impute(few, *others))[0] / GROWING[0] < 0.07
    alone = impute(few, *others, borrow=False)
    np.testing.assert_allclose(se_of(alone), 0.08 * GROWING)
    assert warnings_of(alone) == [["a", "few_se"]]


def test_negative_zero_and_sign_changing_figures_get_sensible_errors():
    noisy = 5 * np.exp(np.random.default_rng(0).normal(0, 0.1, 72))
    tables = impute(
        series("a", -GROWING, 0.02 * GROWING * LATE),
        series("balance", 40 * np.sin(T), noisy * LATE),
        series("closed", np.where(T == 0, 0, GROWING), 0.02 * GROWING * LATE),
    )
    np.testing.assert_allclose(se_of(tables), 0.02 * GROWING)
    np.testing.assert_allclose(se_of(tables, "balance")[:36], 5, rtol=0.05)
    assert se_of(tables, "closed")[0] == pytest.approx(0.02 * GROWING[1:].min())


def test_one_series_can_have_its_own_form_and_an_unknown_one_is_refused():
    frames = [series(name, GROWING, 0.02 * GROWING * LATE) for name in "ab"]
    tables = impute(*frames, series={"b": {"form": "constant-se"}})
    assert tables["variance_functions"]["form"].tolist() == ["constant-cv", "constant-se"]
    with pytest.raises(InputError, match="no series called c"):
        impute(*frames, series={"c": {"borrow": False}})


def test_a_form_that_cannot_be_fitted_is_replaced_and_flagged():
    tables = impute(series("a", np.full(72, 100.0), 2 * LATE), form="se-quadratic")
    np.testing.assert_allclose(se_of(tables), 2)
    assert warnings_of(tables) == [["a", "se_form_replaced"]]


def test_noise_is_seeded_and_as_wide_as_the_known_scatter():
    se = 0.02 * GROWING * LATE * np.exp(np.random.default_rng(0).normal(0, 0.2, 72))
    plain, noisy = (se_of(impute(series("a", GROWING, se), noise=on)) for on in (False, True))
    assert np.log(noisy / plain)[:36].std() == pytest.approx(0.2, rel=0.35)
    np.testing.assert_array_equal(noisy[36:], se[36:])
    np.testing.assert_array_equal(noisy, se_of(impute(series("z", GROWING, se), noise=True), "z"))
    assert noisy[0] != se_of(impute(series("a", GROWING, se), noise=True, seed=1))[0]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(["auto", *NAMES]), st.sampled_from([1e-7, 1e9]))
def test_odd_series_get_positive_errors_that_scale_with_the_unit(seed, form, unit):
    rng = np.random.default_rng(seed)
    values = np.exp(rng.normal(0, rng.choice([0, 0.1, 3], (8, 1)), (8, 72)))
    values = (values - rng.choice([0, 0, 1.05], (8, 1))) * (rng.random((8, 72)) > 0.05)
    values[0] = np.abs(values[0])
    se = np.abs(values + 0.1) ** rng.uniform(0, 1, (8, 1)) * np.exp(rng.normal(-3, 0.3, (8, 72)))
    se[rng.random((8, 72)) > np.array([0.9, 0, 0.03, 0.1, 0.1, 0.2, 0.4, 0.7])[:, None]] = np.nan
    base, scaled = (
        impute(*(series(f"s{i}", k * values[i], k * se[i]) for i in range(8)), form=form)
        for k in (1, unit)
    )
    found = base["standard_errors"]["se"]
    assert (np.isfinite(found) & (found > 0)).all()
    np.testing.assert_allclose(scaled["standard_errors"]["se"] / unit, found, rtol=1e-6)


@pytest.mark.skipif(not WHOLESALE.exists(), reason="the real data sets are not present")
def test_real_errors_are_recovered_about_as_well_as_by_carrying_back_the_mean_cv():
    real = inputs.read(WHOLESALE)
    hidden = real["period"] < sorted(set(real["period"]))[real["period"].nunique() // 2]
    given = real.assign(se=real["se"].mask(hidden))
    mean_cv = (given["se"] / given["value"]).groupby(given["series"]).transform("mean")

    def miss(se):
        return np.sqrt((np.log(se / real["se"])[hidden] ** 2).mean(skipna=False))

    assert miss(impute(given)["standard_errors"]["se"]) <= 1.05 * miss(mean_cv * real["value"])
