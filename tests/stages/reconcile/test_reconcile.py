"""What reconciliation does with totals, blanks, censuses and benchmarks."""

import numpy as np
import pandas as pd
import pytest
from systems import LENGTH, PERIODS, YEARS, System, ar1, flags, truths, two_way, wide, worst_gap

from trueup import InputError
from trueup.settings import Settings

A, B, C = np.random.default_rng(0).normal([[100], [200], [50]], 9, (3, LENGTH))
SUM = {"t": ["a", "b"]}


def blanked(series, *periods):
    series = series.copy()
    series[list(periods)] = np.nan
    return series


def pair(breakdowns=SUM):
    return System(breakdowns).add("a", A, 3.0).add("b", B, 4.0)


def role(made, name):
    return made["roles"].set_index("series").loc[name, "role"]


def test_without_aggregates_each_series_keeps_its_posterior():
    system = System({}).add("a", A, 3.0, benchmarks={0: 420}, benchmark_se=2.0)
    made = system.add("b", B, 4.0).run()
    prior = system.priors["a"]
    np.testing.assert_allclose(wide(made["reconciled"])["a"], prior.mean, rtol=1e-14)
    expected = np.diag(prior.error_covariance()) ** 0.5
    np.testing.assert_allclose(wide(made["reconciled"], "se")["a"], expected)
    changes = wide(made["reconciled"], "annual_change_se")["b"][4:]
    np.testing.assert_allclose(changes, 4 * np.sqrt(2 - 2 * 0.6**4))
    assert role(made, "a") == "alone"
    assert made["reconciled_remarks"].empty


@pytest.mark.parametrize("supplied", [True, False])
def test_a_same_sample_total_is_the_sum_of_its_parts_with_their_variance(supplied):
    system = pair()
    made = (system.add("t", A + B, 5.0, mean=A + B + 3) if supplied else system).run()
    np.testing.assert_allclose(wide(made["reconciled"]), np.c_[A, B, A + B])
    np.testing.assert_allclose(wide(made["reconciled"], "se"), [[3, 4, 5]] * LENGTH)
    assert role(made, "t") == "derived"
    assert not made["reconciled"]["blank"].any()


def test_a_total_that_is_off_by_rounding_alone_is_derived():
    system = System(SUM)
    for name, series in {"a": A, "b": B, "t": A + B}.items():
        system.add(name, series.round(), 1.0, has_standard_errors=False)
    assert (A.round() + B.round() != (A + B).round()).any()
    np.testing.assert_allclose(wide(system.run()["reconciled"])["t"], A.round() + B.round())


def test_a_total_from_another_source_is_averaged_with_its_parts():
    made = pair().add("t", A + B + 10, 5.0).run()
    np.testing.assert_allclose(wide(made["reconciled"])["t"], A + B + 5)
    np.testing.assert_allclose(wide(made["reconciled"], "se")["t"], 12.5**0.5)
    assert role(made, "t") == "evidence"


@pytest.mark.parametrize(
    ("declared", "gap", "se"), [("derived", 10, 5), ("evidence", 0, 12.5**0.5)]
)
def test_the_user_overrides_a_totals_role(declared, gap, se):
    made = pair().add("t", A + B + gap, 5.0).run(series={"t": {"role": declared}})
    np.testing.assert_allclose(wide(made["reconciled"])["t"], A + B)
    np.testing.assert_allclose(wide(made["reconciled"], "se")["t"], se)
    assert role(made, "t") == declared


@pytest.mark.parametrize(
    ("name", "cause"), [("a", "a is not a total"), ("z", "no series called z")]
)
def test_a_role_that_could_have_no_effect_is_refused(name, cause):
    with pytest.raises(InputError, match=cause):
        pair().run(series={name: {"role": "evidence"}})


def test_a_total_that_disagrees_once_is_evidence_there_and_is_flagged():
    made = pair().add("t", A + B + 10 * (np.arange(LENGTH) == 5), 5.0).run()
    assert wide(made["reconciled"])["t"].iloc[5] == pytest.approx(A[5] + B[5] + 5)
    assert made["reconciled_remarks"][["period", "flag"]].to_numpy().tolist() == [
        ["2011-Q2", "total_disagrees"]
    ]


def test_two_breakdowns_of_one_sample_do_not_halve_the_variance():
    system = pair({"t/1": ["a", "b"], "t/2": ["c", "d"]})
    system.add("c", C, 4.0, mean=C + 2).add("d", A + B - C, 3.0)
    table = system.run()["reconciled"]
    np.testing.assert_allclose(wide(table)["t"], A + B + 1)
    np.testing.assert_allclose(wide(table, "se")["t"], 5)


def test_two_independent_breakdowns_of_an_unsupplied_total_are_both_evidence():
    system = pair({"t/1": ["a", "b"], "t/2": ["c", "d"]})
    table = system.add("c", C + 8, 4.0).add("d", A + B - C, 3.0).run()["reconciled"]
    np.testing.assert_allclose(wide(table)["t"], A + B + 4)
    np.testing.assert_allclose(wide(table, "se")["t"], 12.5**0.5)


def test_a_blank_part_is_the_residual_of_its_total_and_stays_blank():
    system = System(SUM).add("a", A, 3.0).add("b", blanked(B, 4), 4.0).add("t", A + B, 5.0)
    table = system.run()["reconciled"]
    np.testing.assert_allclose(wide(table), np.c_[A, B, A + B])
    assert table.loc[table["blank"], ["series", "period"]].to_numpy().tolist() == [["b", "2011-Q1"]]


def test_a_blank_total_is_derived_and_stays_blank():
    table = pair().add("t", blanked(A + B, 2), 5.0).run()["reconciled"]
    np.testing.assert_allclose(wide(table)["t"], A + B)
    assert wide(table, "blank")["t"].tolist() == [t == 2 for t in range(LENGTH)]


def test_a_series_that_is_always_blank_is_a_residual_if_it_is_the_only_one():
    system = pair({"t": ["a", "b", "c"], "u": ["a", "d", "e"]})
    for name in "cde":
        system.add(name, np.nan, np.nan)
    made = system.add("t", A + B + C, 6.0).add("u", A + C, 6.0).run()
    values = wide(made["reconciled"])
    np.testing.assert_allclose(values[["a", "b", "c", "u"]], np.c_[A, B, C, A + C])
    assert values[["d", "e"]].isna().all(axis=None)
    assert wide(made["reconciled"], "blank")[["c", "d", "e"]].all(axis=None)
    assert (role(made, "c"), role(made, "d")) == ("residual", "unknown")


def test_a_part_without_rows_blanks_an_unsupplied_total_and_frees_a_supplied_one():
    made = pair({"t": ["a", "b", "x"], "u": ["a", "y"]}).add("t", A + B + C, 6.0).run()
    values = wide(made["reconciled"])
    assert list(values) == ["a", "b", "t", "u"]
    np.testing.assert_allclose(values[["a", "b", "t"]], np.c_[A, B, A + B + C])
    assert values["u"].isna().all()
    assert wide(made["reconciled"], "blank")["u"].all()
    expected = {("x", "no_rows"), ("y", "no_rows"), ("u", "incomplete")}
    assert flags(made["reconciled_remarks"]) == expected


def test_a_part_that_starts_late_is_unknown_before_then_and_not_zero():
    table = System(SUM).add("a", A, 3.0).add("b", B, 4.0, span=slice(5, None)).run()["reconciled"]
    np.testing.assert_allclose(wide(table)["t"], blanked(A + B, *range(5)))
    assert wide(table, "change_se")["t"].notna().tolist() == [t > 5 for t in range(LENGTH)]
    assert table.query("series == 'b'")["period"].tolist() == PERIODS[5:]


def test_an_unsupplied_total_is_flagged_where_it_includes_estimates_of_blanks():
    system = System({"t": ["a", "b", "c"]}).add("a", A, 3.0)
    made = system.add("b", blanked(B, 1, 2), 4.0).add("c", blanked(C, 2), 2.0).run()
    assert not wide(made["reconciled"], "blank")["t"].any()
    assert wide(made["reconciled"])["t"].notna().all()
    remarks = made["reconciled_remarks"].set_index("flag")
    assert remarks.loc["estimated_parts", "period"].tolist() == ["2010-Q2", "2010-Q3"]


def test_a_census_does_not_move_and_its_parts_are_fitted_to_it():
    system = System(SUM).add("a", A, 3.0, mean=A + 5).add("b", B, 4.0).add("t", A + B, 0.0)
    table = system.run()["reconciled"]
    np.testing.assert_allclose(wide(table), np.c_[A + 3.2, B - 3.2, A + B])
    np.testing.assert_allclose(wide(table, "se"), [[2.4, 2.4, 0]] * LENGTH)


def test_censuses_that_disagree_are_refused_with_constraint_period_and_gap():
    total = A + B + 7 * (np.arange(LENGTH) == 6)
    system = System({"t/size": ["a", "b"]}).add("a", A, 0.0).add("b", B, 0.0).add("t", total, 0.0)
    with pytest.raises(InputError, match=r"row 2: t \(by size\) differs .* by 7 in 2011-Q3"):
        system.run()


def test_a_census_whose_breakdowns_differ_by_rounding_is_made_to_add_up():
    breakdowns = {"t/1": ["a", "b"], "t/2": ["c", "d"]}
    given = pd.DataFrame({"a": A, "b": B, "c": C, "d": A + B - C, "t": A + B}).round()
    system = System(breakdowns)
    for name in given:
        system.add(name, given[name].to_numpy(), 0.0)
    made = system.run()
    assert worst_gap(breakdowns, wide(made["reconciled"])) < 1e-14
    np.testing.assert_allclose(wide(made["reconciled"]), given, atol=1.01, rtol=0)
    assert ("a", "census_rounded") in flags(made["reconciled_remarks"])


def test_benchmarks_give_way_to_a_census_total_and_warn():
    system = System(SUM).add("t", A + B, 0.0)
    system.add("a", A, 3.0, benchmarks={1: YEARS[1] @ A + 50}, benchmark_se=1.0)
    made = system.add("b", B, 4.0, benchmarks={1: YEARS[1] @ B}, benchmark_se=2.0).run()
    expected = [YEARS[1] @ A + 40, YEARS[1] @ B - 40]
    np.testing.assert_allclose(made["agreed_benchmarks"]["agreed"], expected)
    np.testing.assert_allclose(wide(made["reconciled"])["t"], A + B)
    assert made["reconciled_remarks"]["warns"].tolist() == [True, True]


def test_a_census_part_needs_no_benchmark_for_the_others_to_be_agreed():
    system = System(SUM).add("a", A, 3.0, benchmarks={0: 400}).add("b", B, 0.0)
    made = system.add("t", A + B, 3.0, benchmarks={0: 400.004 + YEARS[0] @ B}).run()
    np.testing.assert_allclose(made["agreed_benchmarks"]["agreed"], [400, 400 + YEARS[0] @ B])
    np.testing.assert_allclose(wide(made["reconciled"])["b"], B)


def test_a_benchmark_that_fixed_figures_cannot_meet_is_refused():
    system = System({"t": ["a", "m"], "m": ["b", "x"]}).add("a", A, 0.0).add("m", B, 0.0)
    system.add("b", C, 0.0).add("t", A + B, 5.0, benchmarks={1: YEARS[1] @ (A + B) + 40})
    with pytest.raises(InputError, match="benchmark of t for 2011 differs by 40 "):
        system.run(role="derived")


def test_whatever_depends_on_a_series_without_standard_errors_has_none():
    system = pair({"t": ["a", "c"], "u": ["b", "c"], "v": ["d", "e"]})
    system.add("c", C, 2.0, has_standard_errors=False).add("u", B + C + 9, 4.0)
    table = system.add("d", A, 3.0).add("e", B, 4.0).run()["reconciled"]
    for column in ("se", "change_se", "annual_change_se"):
        assert list(wide(table, column).dropna(axis=1, how="all")) == ["a", "d", "e", "v"]


def test_models_that_allow_few_shapes_of_error_still_add_up_with_modest_changes():
    system = System(SUM)
    for name, series, power in (("a", A, 1.0), ("b", B, 1.01), ("t", A + B + C / 10, 0.99)):
        shape = np.linspace(1, 3, LENGTH) ** power
        system.add(name, series, shape, covariance=np.outer(shape, shape))
    values = wide(system.run()["reconciled"])
    assert worst_gap(SUM, values) < 1e-13
    assert np.abs(values["a"] - A).max() < C.max() / 10


def benchmarked(total, a_se=0.0, b_se=0.0, t_se=0.0):
    system = System(SUM).add("a", A, 3.0, benchmarks={0: 400}, benchmark_se=a_se)
    system.add("b", B, 4.0, benchmarks={0: 800}, benchmark_se=b_se)
    return system.add("t", A + B, 5.0, benchmarks={0: total}, benchmark_se=t_se).run()


@pytest.mark.parametrize(
    ("errors", "agreed"),
    [
        ((0, 0, 0), [400 + 400 / 41, 800 + 800 / 41, 1260 - 1260 / 41]),
        ((1, 2, 0), [412, 848, 1260]),
        ((1, 2, 5), [402, 808, 1210]),
    ],
    ids=["by size", "exact ones held", "by variance"],
)
def test_benchmarks_that_disagree_share_the_gap_and_warn(errors, agreed):
    made = benchmarked(1260, *errors)
    np.testing.assert_allclose(made["agreed_benchmarks"]["agreed"], agreed)
    np.testing.assert_allclose(YEARS[0] @ wide(made["reconciled"]), agreed)
    remarks = made["reconciled_remarks"]
    assert ("a", "benchmark_changed") in flags(remarks)
    assert remarks["warns"].all()


def test_a_totals_benchmark_that_is_off_by_rounding_follows_its_parts_without_warning():
    made = benchmarked(1200.01)
    assert made["agreed_benchmarks"]["agreed"].tolist() == [400, 800, 1200]
    assert made["reconciled_remarks"][["series", "warns"]].to_numpy().tolist() == [["t", False]]


def test_a_benchmarked_total_of_unbenchmarked_parts_keeps_its_level_after_the_last_benchmark():
    system = pair()
    biased = ar1(5.0) + 30.0**2
    system.add("t", A + B, 5.0, covariance=biased, benchmarks={0: 1.1 * YEARS[0] @ (A + B)})
    made, prior = system.run(), system.priors["t"]
    assert role(made, "t") == "held"
    assert (prior.mean > 1.08 * (A + B)).all()
    np.testing.assert_allclose(wide(made["reconciled"])["t"], prior.mean, rtol=1e-4)
    se = wide(made["reconciled"], "se")["t"]
    np.testing.assert_allclose(se, np.diag(prior.covariance) ** 0.5, rtol=1e-3)


def test_benchmarked_parts_outweigh_a_total_without_benchmarks_however_far_it_is():
    system = System(SUM).add("a", A, 3.0, mean=1.2 * A, benchmarks={0: 1.2 * A[:4].sum()})
    table = system.add("b", B, 4.0).add("t", A + B, 5.0).run()["reconciled"]
    np.testing.assert_allclose(wide(table)["t"], 1.2 * A + B)


def test_a_negative_residual_is_flagged_only_if_blanks_are_to_be_published():
    system = pair({"t": ["a", "b", "c"]}).add("c", np.nan, np.nan).add("t", A + B - 1, 5.0)
    assert not flags(system.run()["reconciled_remarks"])
    filled = Settings.parse({"publish": {"fill_blanks": True}})
    made = system.reconcile(filled)
    assert flags(made["reconciled_remarks"]) == {("c", "made_negative")}


def test_a_figure_that_reconciliation_makes_negative_is_flagged():
    system = System(SUM).add("a", A, 90.0).add("b", B, 1.0).add("t", B - 20, 1.0)
    assert ("a", "made_negative") in flags(system.run()["reconciled_remarks"])


def test_a_suppressed_two_way_table_that_adds_up_is_unchanged_where_it_is_published():
    breakdowns = two_way(3, 3)
    truth, system = truths(breakdowns, np.random.default_rng(1)), System(breakdowns)
    for name, series in truth.items():
        hidden = name in {"x00", "x01", "x10", "x11"}
        system.add(
            name, blanked(series, 3, 4) if hidden else series, 2.0, has_standard_errors=False
        )
    table = system.run()["reconciled"]
    assert worst_gap(breakdowns, wide(table)) < 1e-14
    shown = ~wide(table, "blank").to_numpy()
    expected = pd.DataFrame(truth).sort_index(axis=1).to_numpy()
    np.testing.assert_allclose(wide(table).to_numpy()[shown], expected[shown], rtol=1e-13)


def test_the_number_of_threads_changes_no_digit():
    rng, breakdowns = np.random.default_rng(0), two_way(3, 4)
    system = System(breakdowns)
    for name, values in truths(breakdowns, rng).items():
        system.add(name, values + rng.normal(size=LENGTH), 2.0)
    one, four = (system.reconcile(threads=count) for count in (1, 4))
    pd.testing.assert_frame_equal(one["reconciled"], four["reconciled"], check_exact=True)
