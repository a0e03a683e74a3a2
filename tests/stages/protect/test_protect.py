"""What a release withholds for its secrets, on tables small enough to work by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.secrets import secrets_protected
from trueup.audit.public import public_view
from trueup.settings import Settings

PERIODS = [f"{2015 + quarter // 4}-Q{quarter % 4 + 1}" for quarter in range(24)]
LAST = PERIODS[-1]
ARGUS = Path(__file__).parents[4] / "shared" / "data" / "scored" / "suppression_tau_argus"


def survey(**levels):
    """Return series that wander about some levels, and their total."""
    noise = np.exp(np.random.default_rng(0).normal(0, 0.03, (len(levels), len(PERIODS))))
    estimates = pd.concat(
        pd.DataFrame({"series": name, "period": PERIODS, "value": level * wander})
        for (name, level), wander in zip(levels.items(), noise, strict=True)
    )
    return estimates.reset_index(drop=True), pd.DataFrame({"total": "T", "part": [*levels]})


def at(estimates, name, *periods):
    return estimates["series"].eq(name) & estimates["period"].isin(periods or PERIODS)


def marked(estimates, name, *periods, mark="yes"):
    marks = estimates.get("confidential", pd.Series("", estimates.index))
    return estimates.assign(confidential=marks.mask(at(estimates, name, *periods), mark))


def release(estimates, aggregates, benchmarks=None, **settings):
    """Release, and have the audit pass what was published."""
    made = trueup.release(estimates, benchmarks, aggregates, threads=1, **settings)
    assert audit(
        made.tables, disclosure=settings.get("disclosure", {}), publish=settings.get("publish", {})
    ).empty
    return made


def audit(tables, **settings):
    return run_suite("published", [secrets_protected()], tables, Settings.parse(settings))[1]


def unpublished(made, period=LAST):
    rows = made.published[made.published["period"] == period]
    return set(rows.loc[rows["estimate"].isna(), "series"])


def reasons(made, period=LAST):
    rows = made.suppressions[made.suppressions["period"] == period]
    return dict(zip(rows["series"], rows["reason"], strict=True))


def test_the_partner_is_the_smallest_cell_that_is_large_enough():
    estimates, aggregates = survey(secret=1000, tiny=20, zero=0, small=300, large=5000)
    made = release(marked(estimates, "secret", LAST), aggregates)
    assert reasons(made) == {"secret": "confidential", "small": "partner"}
    assert made.published["estimate"].isna().sum() == 2
    rows = made.suppressions.set_index("series")
    assert rows.loc["small", "protects"] == f"secret {LAST}"
    np.testing.assert_allclose(rows["upper"], rows["value"].sum())
    np.testing.assert_allclose(rows["lower"], 0, atol=1e-6)


def test_a_secret_that_is_nearly_all_of_its_total_takes_the_total_with_it():
    estimates, aggregates = survey(secret=1000, a=20, b=30)
    assert unpublished(release(marked(estimates, "secret", LAST), aggregates)) == {"secret", "T"}


def test_the_audit_fails_once_a_partner_is_published():
    estimates, aggregates = survey(secret=1000, small=300, large=5000)
    tables = dict(release(marked(estimates, "secret", LAST), aggregates).tables)
    shown = tables["published"]
    tables["published"] = shown.assign(estimate=shown["estimate"].mask(at(shown, "small"), 300.0))
    assert audit(tables)[["series", "period"]].to_numpy().tolist() == [["secret", LAST]]


def test_partners_of_like_size_do_not_take_turns():
    estimates, aggregates = survey(secret=1000, a=300, b=300, c=300)
    made = release(marked(estimates, "secret"), aggregates)
    assert made.suppressions.groupby("series").size().tolist() == [24, 24]


def test_the_pattern_does_not_depend_on_the_order_of_rows_or_on_the_unit():
    estimates, aggregates = survey(secret=1000, a=300, b=300, c=300)
    estimates = marked(estimates, "secret", *PERIODS[10:])
    other = estimates.assign(value=1e7 * estimates["value"]).sample(frac=1, random_state=0)
    first, second = release(estimates, aggregates), release(other, aggregates[::-1])
    columns = ["series", "period", "reason"]
    pd.testing.assert_frame_equal(first.suppressions[columns], second.suppressions[columns])


@pytest.mark.parametrize(
    ("mark", "settings", "blanks"),
    [
        ("", {}, {"a", "b"}),
        ("missing", {}, {"a"}),
        ("", {"disclosure": {"blanks": "missing"}}, {"a"}),
        ("", {"publish": {"fill_blanks": True}}, set()),
        ("yes", {"publish": {"fill_blanks": True}}, {"a", "b"}),
    ],
)
def test_a_blank_costs_another_cell_unless_it_is_merely_missing(mark, settings, blanks):
    estimates, aggregates = survey(a=1000, b=300, c=5000)
    total = estimates.groupby("period", as_index=False)["value"].sum().assign(series="T")
    estimates = marked(pd.concat([estimates, total], ignore_index=True), "a", LAST, mark=mark)
    estimates.loc[at(estimates, "a", LAST), "value"] = np.nan
    assert unpublished(release(estimates, aggregates, **settings)) == blanks


@pytest.mark.parametrize(("benchmarks_are", "count"), [("public", 4), ("private", 2)])
def test_a_benchmark_that_readers_can_find_needs_a_second_period_withheld(benchmarks_are, count):
    estimates, aggregates = survey(secret=1000, small=300, large=5000)
    years = estimates.assign(period=estimates["period"].str[:4])
    benchmarks = years.groupby(["series", "period"], as_index=False)["value"].sum()
    estimates = marked(estimates, "secret", "2017-Q2")
    made = release(estimates, aggregates, benchmarks, disclosure={"benchmarks": benchmarks_are})
    assert len(made.suppressions) == count
    assert made.suppressions["period"].str.startswith("2017").all()


def test_refuse_names_the_partner_and_accepts_the_offices_own_pattern():
    estimates, aggregates = survey(secret=1000, small=300, large=5000)
    estimates, refuse = marked(estimates, "secret", LAST), {"secondary": "refuse"}
    with pytest.raises(trueup.InputError, match=f"Mark small {LAST} as secondary"):
        release(estimates, aggregates, disclosure=refuse)
    own = marked(estimates, "large", LAST, mark="secondary")
    assert unpublished(release(own, aggregates, disclosure=refuse)) == {"secret", "large"}


class TestSuccessiveReleases:
    @pytest.fixture
    def first(self):
        estimates, aggregates = survey(secret=1000, a=300, b=400, c=5000)
        return estimates, aggregates, release(marked(estimates, "secret", LAST), aggregates)

    def test_a_partner_is_kept_though_another_has_become_cheaper(self, first):
        estimates, aggregates, before = first
        revised = estimates.assign(value=estimates["value"].mask(at(estimates, "b", LAST), 200))
        made = release(marked(revised, "secret", LAST), aggregates, previous=before)
        assert unpublished(before) == unpublished(made) == {"secret", "a"}

    def test_a_lost_mark_is_kept_and_only_no_lifts_it(self, first):
        estimates, aggregates, before = first
        lost = release(estimates, aggregates, previous=before)
        assert unpublished(lost) == {"secret", "a"}
        assert "mark_kept" in set(lost.remarks["flag"])
        lifted = release(marked(estimates, "secret", LAST, mark="no"), aggregates, previous=before)
        assert unpublished(lifted) == set()

    @pytest.mark.parametrize(
        ("parts", "weights"),
        [(["secret", "b", "c"], 1.0), (["secret", "a", "b", "c"], [2, 1, 1, 1.0])],
    )
    def test_a_redefined_total_is_no_second_equation(self, first, parts, weights):
        estimates, _, before = first
        aggregates = pd.DataFrame({"total": "T", "part": parts, "weight": weights})
        made = release(marked(estimates, "secret", LAST), aggregates, previous=before)
        assert unpublished(made) == {"secret", "a", "T"}
        assert not made.suppressions["exposed"].any()

    def test_a_partner_is_not_given_away_by_a_new_total_once_its_secret_has_gone(self, first):
        estimates, _, before = first
        aggregates = pd.DataFrame({"total": "U", "part": ["a", "b", "c"]})
        made = release(estimates[estimates["series"] != "secret"], aggregates, previous=before)
        assert reasons(made) == {"a": "earlier", "U": "partner"}

    def test_closed_periods_keep_their_errors_when_a_mark_is_lifted(self):
        estimates, aggregates = survey(secret=1000, a=300, b=5000)
        estimates, policy = estimates.assign(se=0.02 * estimates["value"]), {"window": 2}
        earlier = marked(estimates, "secret", "2018-Q2").query("period < @LAST")
        before = release(earlier, aggregates, revision=policy)
        lifted = marked(estimates, "secret", "2018-Q2", mark="no")
        after = release(lifted, aggregates, revision=policy, previous=before)
        then, now = (made.published[at(made.published, "T", "2018-Q2")] for made in (before, after))
        assert now["se"].tolist() == then["se"].tolist()

    def test_a_cell_that_is_already_out_is_no_partner(self, first):
        estimates, aggregates, before = first
        late = marked(estimates, "secret", *PERIODS[-2:])
        made = release(late, aggregates, previous=before)
        assert made.suppressions.query("exposed")["period"].tolist() == [PERIODS[-2]]
        assert made.remarks.query("flag == 'exposed'")["warns"].tolist() == [True]


def with_contributors(estimates, **cells):
    """Give each cell many small contributors, but for some series' count and two largest shares."""
    facts = np.array([cells.get(name, (50, 0.05, 0.04)) for name in estimates["series"]])
    count, largest, second = facts.T
    value = estimates["value"]
    return estimates.assign(contributors=count, largest=largest * value, second=second * value)


@pytest.mark.parametrize(
    ("rule", "setting", "facts"),
    [
        ("threshold", 3, (2, 0.5, 0.5)),
        ("p_percent", 10, (9, 0.6, 0.35)),
        ("dominance", [2, 85], (9, 0.5, 0.4)),
    ],
)
def test_each_rule_finds_its_cell_and_the_contributors_are_never_shown(rule, setting, facts):
    estimates, aggregates = survey(a=1000, b=900, c=5000)
    made = release(with_contributors(estimates, a=facts), aggregates, disclosure={rule: setting})
    assert reasons(made) == {"a": rule, "b": "partner"}
    shown = public_view(made.tables)["estimates"]
    assert shown[["contributors", "largest", "second"]].isna().all(axis=None)


def test_a_sole_contributor_cannot_subtract_its_own_cell():
    estimates, aggregates = survey(a=1000, b=900, c=800, d=5000)
    estimates = with_contributors(estimates, a=(1, 1.0, 0.0), b=(2, 0.5, 0.5))
    made = release(estimates, aggregates, disclosure={"threshold": 3})
    assert reasons(made) == {"a": "threshold", "b": "threshold", "c": "partner"}


def test_a_firm_that_dominates_the_sum_of_the_withheld_cells_needs_more_withheld():
    estimates, aggregates = survey(a=1000, b=200, c=900, d=5000)
    estimates = with_contributors(estimates, a=(5, 0.98, 0.01), b=(5, 0.98, 0.01))
    made = release(estimates, aggregates, disclosure={"p_percent": 10})
    assert reasons(made) == {"a": "p_percent", "b": "p_percent", "c": "partner"}


def with_shown(made, estimates, *names):
    """Return a release's tables as if it had published some series after all."""
    shown = made.published.merge(estimates[["series", "period", "value"]], "left")
    figures = shown["estimate"].mask(shown["series"].isin(names), shown["value"])
    return {**made.tables, "published": made.published.assign(estimate=figures.to_numpy())}


def one_period(**values):
    return pd.DataFrame({"series": [*values], "period": LAST, "value": [*values.values()]})


def sums(**totals):
    rows = [(total, part) for total, parts in totals.items() for part in parts.split()]
    return pd.DataFrame(rows, columns=["total", "part"])


class TestWhatTheRulesRequire:
    @pytest.mark.parametrize("rules", [{"p_percent": 50}, {"dominance": [1, 60]}], ids=str)
    def test_a_partner_must_let_the_secret_rise_to_where_it_would_pass(self, rules):
        """It passes at 900 + 50 + 450 = 1,400, or at 900 / 0.6 = 1,500. With b it reaches 1,200."""
        estimates = with_contributors(one_period(a=1000, b=200, c=600, d=5000), a=(9, 0.9, 0.05))
        aggregates = sums(T="a b c d")
        assert unpublished(release(estimates, aggregates, disclosure=rules)) == {"a", "c"}
        weak = release(marked(estimates, "a"), aggregates)
        assert unpublished(weak) == {"a", "b"}
        assert "a" in set(audit(weak.tables, disclosure=rules)["series"])

    def test_a_negative_secret_must_be_able_to_fall_that_far(self):
        """Its size passes at 1,500. With b, which is never positive, it falls only to -1,200."""
        estimates, aggregates = survey(a=-1000, b=-200, c=-700, d=-5000)
        estimates.loc[at(estimates, "a", PERIODS[0]), "value"] = 10.0
        described = with_contributors(estimates.assign(value=estimates["value"].abs()))
        described.loc[at(estimates, "a", LAST), "largest"] *= 18
        estimates, rules = described.assign(value=estimates["value"]), {"dominance": [1, 60]}
        assert unpublished(release(estimates, aggregates, disclosure=rules)) == {"a", "c"}
        weak = release(marked(estimates, "a", LAST), aggregates)
        assert unpublished(weak) == {"a", "b"}
        assert "a" in set(audit(weak.tables, disclosure=rules)["series"])

    @pytest.mark.parametrize("weight", [1.0, -1.0])
    def test_the_audit_fails_if_a_total_gives_away_a_sum_that_fails_a_rule(self, weight):
        """Each of a and b hides the other, but 1,200 - 980 - 196 is under a tenth of 980."""
        estimates = one_period(a=1000, b=200, c=900, d=5000)
        estimates = with_contributors(estimates, a=(5, 0.98, 0.01), b=(5, 0.98, 0.01))
        aggregates = sums(T="a b c d").assign(weight=[weight, weight, 1.0, 1.0])
        made = release(estimates, aggregates, disclosure={"p_percent": 10})
        assert unpublished(made) == {"a", "b", "c"}
        failures = audit(with_shown(made, estimates, "c"), disclosure={"p_percent": 10})
        assert failures["series"].tolist() == ["T"]

    def test_the_audit_fails_if_two_sole_contributors_are_each_others_only_partner(self):
        estimates = one_period(a=1000, b=900, c=800, d=5000)
        estimates = with_contributors(estimates, a=(1, 1.0, 0.0), b=(1, 1.0, 0.0))
        made = release(estimates, sums(T="a b c d"), disclosure={"threshold": 3})
        failures = audit(with_shown(made, estimates, "c"), disclosure={"threshold": 3})
        assert set(failures["series"]) == {"a", "b", "T"}

    def test_a_sum_is_judged_across_withheld_subtotals(self):
        estimates = one_period(a=1000, x=3000, b=200, y=4000, c=900)
        estimates = with_contributors(estimates, a=(5, 0.98, 0.01), b=(5, 0.98, 0.01))
        estimates = marked(estimates, "c", mark="secondary")
        totals = pd.DataFrame({"series": ["U", "V"], "period": LAST, "confidential": "secondary"})
        aggregates, rules = sums(T="U V c", U="a x", V="b y"), {"p_percent": 10}
        made = release(pd.concat([estimates, totals]), aggregates, disclosure=rules)
        assert unpublished(made) == {"a", "b", "U", "V", "c"}
        failures = audit(with_shown(made, estimates, "c"), disclosure=rules)
        assert failures["series"].tolist() == ["T"]

    def test_a_withheld_total_that_its_other_breakdown_gives_away_does_not_hide_a_sum(self):
        estimates = one_period(a=1000, b=200, c=900, x=1000, y=1100)
        estimates = with_contributors(estimates, a=(5, 0.98, 0.01), b=(5, 0.98, 0.01))
        total = pd.DataFrame({"series": ["T"], "period": LAST, "confidential": "secondary"})
        aggregates = sums(T="a b c x y").assign(by=[*"iii", *"rr"])
        made = release(pd.concat([estimates, total]), aggregates, disclosure={"p_percent": 10})
        assert unpublished(made) & {"c", "x", "y"}

    def test_a_secret_benchmark_is_kept_from_the_sole_contributor_to_a_partner(self):
        """If b were the only partner, its owner could work out every quarter of a."""
        estimates, aggregates = survey(a=1000, b=900, c=5000)
        estimates = with_contributors(estimates, b=(1, 1.0, 0.0))
        year = pd.DataFrame({"series": ["a"], "period": "2017", "value": 4100.0})
        made = release(estimates, aggregates, year.assign(confidential="yes"))
        assert set(made.suppressions["series"]) & {"c", "T"}


def test_a_rule_without_its_column_is_refused():
    with pytest.raises(
        trueup.InputError, match="p_percent is set, but the estimates have no largest"
    ):
        release(*survey(a=1, b=2), disclosure={"p_percent": 10})


def test_a_readers_guess_is_about_as_good_as_it_says():
    estimates, aggregates = survey(secret=1000, small=900, large=5000)
    rows = release(
        marked(estimates, "secret", *PERIODS[2::4][1:], *PERIODS[5::8]), aggregates
    ).suppressions
    # Each series has a noise of 3%, and their sum is known.
    assert rows["guess_se"].median() == pytest.approx(0.03 * 950 / np.sqrt(2), rel=0.6)
    assert ((rows["guess"] - rows["value"]).abs() < 4 * rows["guess_se"]).all()


def test_a_totals_standard_error_is_no_second_equation_in_its_withheld_parts():
    estimates, aggregates = survey(secret=1000, small=300, large=2000)
    estimates = marked(estimates.assign(se=1e-4 * estimates["value"]), "secret", LAST)
    hidden, errors = at(estimates, "secret", LAST), []
    for shift in np.linspace(-100, 100, 5):
        moved = estimates["value"] + shift * (1.0 * hidden - at(estimates, "small", LAST))
        made = release(estimates.assign(value=moved, se=1e-4 * moved), aggregates)
        total, true = (
            table[at(table, "T", LAST)].iloc[0]
            for table in (made.published, made.tables["reconciled"])
        )
        assert total["se"] == pytest.approx(true["se"], rel=0.03)
        assert "rounded_se" in total["flags"]
        errors.append(total["se"])
    assert len(set(errors)) <= 2
    working = public_view(made.tables)["reconciled"]
    assert working.loc[at(working, "T"), "se"].isna().tolist() == [False] * 15 + [True] * 9


def test_no_working_figure_near_a_secret_is_shown_of_its_series_or_of_a_surveyed_total():
    estimates, aggregates = survey(secret=1000, small=300, large=2000)
    total = estimates.groupby("period", as_index=False)["value"].sum().assign(series="T")
    estimates = pd.concat([estimates, total], ignore_index=True)
    estimates = marked(estimates.assign(se=0.01 * estimates["value"]), "secret", "2019-Q2")
    near = "series != 'large' and '2019-Q1' <= period <= '2020-Q2'"
    shown = public_view(release(estimates, aggregates).tables)
    for name in ("estimates", "signal", "benchmarked"):
        assert shown[name].query(near)[["value", "se"]].isna().all(axis=None)
    assert shown["reconciled"].query(near).filter(like="_se").isna().all(axis=None)
    assert shown["estimates"].query("series == 'T' and period < '2017'")["value"].notna().all()


def test_a_supplied_adjusted_total_is_not_published_over_withheld_parts():
    estimates, aggregates = survey(secret=1000, small=300, large=2000)
    total = estimates.groupby("period", as_index=False)["value"].sum().assign(series="T")
    estimates = marked(pd.concat([estimates, total], ignore_index=True), "secret", LAST)
    estimates["seasonally_adjusted"] = 1.2 * estimates["value"]
    published = release(estimates, aggregates, adjust={"method": "supplied"}).published
    ratios = published.query("series == 'T'").eval("seasonally_adjusted / estimate")
    assert np.isclose(ratios, 1.2).tolist() == [True] * 23 + [False]


def test_a_total_that_is_not_supplied_can_be_marked_in_one_period_and_stays_so():
    estimates, aggregates = survey(a=1000, b=300, c=2000)
    mark = pd.DataFrame({"series": ["T"], "period": LAST, "confidential": "yes"})
    first = release(pd.concat([estimates, mark]), aggregates)
    assert first.published.query("series == 'T'")["estimate"].count() == 23
    assert unpublished(first) == {"T", "a"}
    assert unpublished(release(estimates, aggregates, previous=first)) == {"T", "a"}


def test_a_confidential_benchmark_is_not_the_sum_of_published_periods():
    estimates, aggregates = survey(a=1000, b=900, c=5000)
    benchmarks = pd.DataFrame({"series": ["a"], "period": "2017", "value": 4100.0})
    made = release(estimates, aggregates, benchmarks.assign(confidential="yes"))
    assert (
        made.published.query("series == 'a' and '2017' < period < '2018'")["estimate"].count() < 4
    )
    assert public_view(made.tables)["benchmarks"]["value"].isna().all()


def test_a_readers_guess_uses_what_a_revision_tells():
    estimates, aggregates = survey(secret=1000, small=900, large=5000)
    estimates = marked(estimates, "secret", "2018-Q2")
    first = release(estimates, aggregates)
    revised = estimates["value"] * np.where(estimates["series"] == "secret", 1.05, 1.0)
    second = release(estimates.assign(value=revised), aggregates, previous=first)
    before, after = (made.suppressions.iloc[0] for made in (first, second))
    assert after["guess_se"] < 0.1 * before["guess_se"]
    assert after["guess"] == pytest.approx(after["value"], rel=1e-3)


@pytest.mark.skipif(not ARGUS.exists(), reason="tau-Argus' table is not beside the repository.")
class TestTauArgusTable:
    def released(self, *columns):
        cells = pd.read_csv(ARGUS / "cells.csv", dtype={"series": str})
        estimates = cells[["series", "value", *columns]].assign(
            period=LAST, confidential=cells["role"].eq("primary")
        )
        made = release(estimates, pd.read_csv(ARGUS / "aggregates.csv", dtype=str))
        return unpublished(made), set(cells.query("role in ('primary', 'secondary')")["series"])

    def test_the_pattern_is_its_optimal_one(self):
        withheld, optimal = self.released()
        assert withheld == optimal

    def test_two_sole_contributors_in_a_region_are_also_kept_from_each_other(self):
        withheld, optimal = self.released("contributors")
        assert {name for name in optimal if name.endswith(".1")} == {"2.1", "4.1"}
        assert {name for name in withheld if name.endswith(".1")} > {"2.1", "4.1"}
