"""What the usual draws give, and the figures that users derive with them."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from identity_draws import released_exactly
from numpy.testing import assert_allclose
from simulated import frame, survey
from systems import wide

import trueup
from trueup import InputError

PARTS = ["s00", "s01", "s02", "s03"]
AGGREGATES = pd.DataFrame(
    {"total": ["m", "m", "t", "t", "t"], "part": [*PARTS[:2], "m", *PARTS[2:]]}
)
DERIVE = {
    "spans": ["quarter", "year"],
    "reference": "2006",
    "contributions": True,
    "ratios": {f"{part} of m": {"of": part, "to": "m"} for part in PARTS[:2]},
}
ESTIMATES, BENCHMARKS, _ = survey(0, count=4, length=60, late=1)
PRICES = ESTIMATES[["series", "period"]].assign(value=np.tile(1.002 ** np.arange(60), 4))


@cache
def released():
    return trueup.release(ESTIMATES, BENCHMARKS, AGGREGATES, deflators=PRICES, derive=DERIVE)


def error_columns(tables):
    names = ["published", "movements", "adjusted_errors", "spans", "ratios", "indices", "volumes"]
    for name in (*names, "contributions", "forecasts"):
        for column in tables[name].filter(regex="(^|_)se$"):
            yield f"{name}.{column}", tables[name][column].to_numpy()


def test_the_usual_draws_come_within_their_noise_of_the_exact_errors():
    given = {"deflators": PRICES, "derive": DERIVE}
    exact = dict(
        error_columns(released_exactly(ESTIMATES, BENCHMARKS, AGGREGATES, 1500, **given)[0])
    )
    for name, errors in error_columns(released().tables):
        counted = exact[name] > 1e-6 * np.nanmax(exact[name], initial=0.0)
        if counted.any():
            assert np.sqrt(np.mean((errors[counted] / exact[name][counted] - 1) ** 2)) < 0.025, name


def test_no_figure_depends_on_the_draws():
    given = {"deflators": PRICES, "derive": DERIVE, "uncertainty": {"replicates": 50}}
    other = trueup.release(ESTIMATES, BENCHMARKS, AGGREGATES, **given).published
    figures = ["estimate", "seasonally_adjusted", "trend"]
    assert other[figures].equals(released().published[figures])
    assert not other["se"].equals(released().published["se"])


def test_one_thread_gives_the_same_errors_as_several():
    one, three = (
        trueup.release(
            ESTIMATES, BENCHMARKS, AGGREGATES, deflators=PRICES, derive=DERIVE, threads=it
        )
        for it in (1, 3)
    )
    for (name, first), (_, second) in zip(
        error_columns(one.tables), error_columns(three.tables), strict=True
    ):
        assert np.array_equal(first, second, equal_nan=True), name


def test_a_further_month_under_freeze_hardly_moves_old_standard_errors():
    policy, last = {"models": "freeze"}, ESTIMATES["period"].max()
    then = trueup.release(ESTIMATES[ESTIMATES["period"] < last], BENCHMARKS, AGGREGATES)
    now = trueup.release(ESTIMATES, BENCHMARKS, AGGREGATES, previous=then, revision=policy)
    for column in ("se", "seasonally_adjusted_se"):
        moved = wide(now.published, column) / wide(then.published, column) - 1
        # A further December really does tell something about the earlier ones.
        old = moved[:-12][lambda table: ~table.index.str.endswith(last[-3:])]
        assert old.abs().max(axis=None) < 0.02, column


@pytest.mark.parametrize("smooth", [True, False])
def test_a_series_on_its_own_keeps_its_exact_errors_with_any_number_of_replicates(smooth):
    own = ESTIMATES[ESTIMATES["series"] == "s00"]
    made = trueup.release(own, model={"smooth": smooth}, uncertainty={"replicates": 16})
    expected = made.tables["signal"]["se"] if smooth else own["se"]
    assert_allclose(made.published["se"], expected, rtol=1e-9)


def test_a_census_has_no_error_but_the_doubt_about_its_seasonal():
    made = trueup.release(ESTIMATES.assign(se=0.0), None, AGGREGATES)
    assert (made.published["se"] == 0).all()
    assert (made.adjusted_errors["survey_se"] == 0).all()
    assert made.adjusted_errors["seasonal_se"].equals(made.published["seasonally_adjusted_se"])
    assert (made.published["seasonally_adjusted_se"] > 0).all()


def test_the_two_parts_of_an_adjusted_error_make_it_up():
    made, parts = released(), released().adjusted_errors
    assert_allclose(
        np.hypot(parts["survey_se"], parts["seasonal_se"]), made.published["seasonally_adjusted_se"]
    )
    changes = np.hypot(parts["change_survey_se"], parts["change_seasonal_se"])
    assert_allclose(changes, made.movements["seasonally_adjusted_change_se"])


def test_two_shares_that_sum_to_one_have_one_standard_error():
    for column in released().ratios.filter(regex="(^|_)se$"):
        errors = wide(released().ratios, column)
        assert_allclose(errors["s00 of m"], errors["s01 of m"], rtol=1e-6)


def test_a_users_figure_has_the_errors_of_the_same_published_one():
    made = released()
    own = made.derive(lambda figures: figures["s00"] / figures["m"])
    assert list(own) == [
        "period",
        "estimate",
        "se",
        "seasonally_adjusted",
        "seasonally_adjusted_se",
    ]
    ratios = made.ratios[made.ratios["series"] == "s00 of m"].reset_index(drop=True)
    pd.testing.assert_frame_equal(own, ratios[own.columns], rtol=1e-8)
    rest = made.derive(lambda figures: figures["t"] - figures[["s02", "s03"]].sum(axis=1))
    published = made.published[made.published["series"] == "m"].reset_index(drop=True)
    pd.testing.assert_frame_equal(rest, published[rest.columns], rtol=1e-8)


def test_a_users_figure_may_have_periods_of_its_own_and_survives_pickling():
    made = pickle.loads(pickle.dumps(released()))
    years = made.derive(lambda figures: figures["t"].groupby(figures.index.str[:4]).sum())
    spans = made.spans.query("series == 't' and span == 'year'").reset_index(drop=True)
    pd.testing.assert_frame_equal(years, spans[years.columns], rtol=1e-6, atol=1e-6)


def test_a_users_figure_has_no_error_if_it_rests_on_a_figure_without_one():
    bare = frame(np.linspace(50, 60, 60), name="bare")
    made = trueup.release(pd.concat([ESTIMATES, bare]), standard_errors={"borrow": False})
    assert made.derive(lambda figures: figures.sum(axis=1))["se"].isna().all()
    assert made.derive(lambda figures: figures[PARTS].sum(axis=1))["se"].gt(0).all()


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda figures: figures, "returned DataFrame"),
        (lambda figures: figures["t"].mean(), "returned float64"),
        (lambda figures: figures["t"] > 0, "a Series of bool"),
        (lambda figures: figures["t"][figures["t"].diff() > 0], "depend on the figures"),
        (lambda figures: (100 * figures["t"].pct_change()).round(1), "rounds, ranks or counts"),
    ],
)
def test_a_function_that_gives_no_figure_by_period_is_refused(function, words):
    with pytest.raises(InputError, match=words):
        released().derive(function)


def test_a_withheld_figure_reaches_no_function_and_a_total_over_it_tells_no_exact_error():
    marked = (ESTIMATES["series"] == "s02") & (ESTIMATES["period"] == "2009-06")
    made = trueup.release(ESTIMATES.assign(confidential=marked), None, AGGREGATES, derive=DERIVE)
    assert made.derive(lambda figures: figures["s02"])["estimate"].isna().sum() == 1
    shares = made.derive(lambda figures: figures["m"] / figures["t"]).set_index("period")
    steps = np.log(shares["se"]) / 0.2
    assert np.flatnonzero(np.isclose(steps, steps.round(), rtol=0, atol=1e-9)).tolist() == [53]


@pytest.mark.parametrize("shared", [0.0, 0.03])
def test_a_totals_forecast_errs_as_its_parts_have_moved_together_or_apart(shared):
    rng = np.random.default_rng(0)
    logs = (rng.normal(0, 0.01, (8, 120)) + rng.normal(0, shared, 120)).cumsum(axis=1)
    names = [f"part {number}" for number in range(8)]
    parts = [frame(100 * np.exp(own), 0.0, name) for name, own in zip(names, logs, strict=True)]
    made = trueup.release(pd.concat(parts), None, pd.DataFrame({"total": "t", "part": names}))
    errors = wide(made.tables["forecasts"], "se")
    correlation = shared**2 / (shared**2 + 0.01**2)
    apart, together = (errors[names] ** 2).sum(axis=1), errors[names].sum(axis=1) ** 2
    assert_allclose(errors["t"], np.sqrt(apart + correlation * (together - apart)), rtol=0.15)


def test_post_adjustment_moves_errors_with_the_figures():
    """Under an exact total, two parts have errors of one size, which lies between their own."""
    rows = [frame([49.0, 49.0], se, name) for name, se in (("a", 3.0), ("b", 4.0))]
    table = pd.concat([*rows, frame([100.0, 100.0], 0.0, "t")])
    made = trueup.post_adjust(table, pd.DataFrame({"total": "t", "part": ["a", "b"]}))
    assert_allclose(made.table["se"], np.repeat([3.5, 3.5, 0.0], 2), rtol=0.05)
