"""Totals run on across splits, merges, births and deaths, and new series get a history."""

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import MONTHS, plain, table

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.settings import Settings

N, CUT = 84, 72
TRUE = pd.DataFrame({it: plain(seed, N) for seed, it in enumerate("abc")}, MONTHS[:N])
TRUE["old"], TRUE["t"] = TRUE["a"] + TRUE["b"], TRUE[["a", "b", "c"]].sum(axis=1)
LAST, FIRST = MONTHS[CUT - 1], MONTHS[CUT]


def estimates(overlap=12, total=False):
    spans = {"old": slice(CUT), "a": slice(CUT - overlap, N), "b": slice(CUT - overlap, N)}
    spans |= {"c": slice(N), **({"t": slice(N)} if total else {})}
    rng = np.random.default_rng(0)
    return pd.concat(
        table(TRUE[it].to_numpy() * rng.normal(1, 0.004, N), it, se=0.004 * TRUE[it].to_numpy())[
            span
        ]
        for it, span in spans.items()
    )


def dated(old=LAST, new=FIRST):
    rows = [("t", "old", "", old), ("t", "a", new, ""), ("t", "b", new, ""), ("t", "c", "", "")]
    return pd.DataFrame(rows, columns=["total", "part", "from", "to"])


def wide(result, column="estimate"):
    return result.published.pivot(index="period", columns="series", values=column)


def require_sound(
    result, sections, stages=("aggregates", "reconciled", "post_adjusted", "published")
):
    tables = {"aggregates_remarks": result.remarks.head(0), **result.tables}
    for stage in stages:
        checks = run_suite(stage, SUITES[stage], tables, Settings.parse(sections))[0]
        assert checks.query("blocking and not passed")["message"].tolist() == []


@pytest.mark.parametrize("overlap", [0, 12])
@pytest.mark.parametrize(
    ("total", "sections"),
    [
        (False, {}),
        (True, {"publish": {"round_to": 1}}),
        (False, {"adjust": {"totals": "indirect"}}),
        (False, {"adjust": {"totals": "advised"}}),
        *(
            (True, {"reconcile": {"method": it, "keep_annual_totals": False}})
            for it in ("denton", "raking", "ipf")
        ),
    ],
)
def test_a_total_runs_on_across_a_split(overlap, total, sections):
    result = trueup.release(estimates(overlap, total), None, dated(), **sections)
    np.testing.assert_allclose(wide(result)["t"], TRUE["t"], rtol=0.015)
    for column in ("estimate", "seasonally_adjusted"):
        found = wide(result, column)
        parts = np.where(found.index < FIRST, found["old"], found["a"] + found["b"]) + found["c"]
        np.testing.assert_allclose(found["t"], parts, rtol=1e-9)
    assert np.log(found["c"]).diff().abs().max() < 0.04
    require_sound(result, sections)


def test_the_overlap_is_not_counted_twice_in_the_total_s_error():
    se = wide(trueup.release(estimates(), None, dated()), "se")["t"] / TRUE["t"]
    assert se[CUT - 12 : CUT].mean() == pytest.approx(se[CUT - 24 : CUT - 12].mean(), rel=0.25)


def test_a_benchmark_of_the_total_may_span_the_change():
    rows = [
        ("t", "a", "", ""),
        ("t", "b", "", "2011-06"),
        ("t", "c", "2010-04", ""),
        ("u", "b", "2011-07", ""),
    ]
    parts = pd.DataFrame([*rows, ("u", "a", "", "")], columns=["total", "part", "from", "to"])
    given = pd.concat(table(TRUE[it].to_numpy(), it, se=10.0) for it in "abc")
    given = given[(given["series"] != "c") | (given["period"] >= "2010-04")]
    given.loc[given["series"] == "c", "value"] /= 3
    plainly = wide(trueup.release(given, None, parts))["t"]
    benchmarks = 1.02 * plainly.groupby(plainly.index.str[:4]).sum()
    found = wide(
        trueup.release(given, benchmarks.rename("value").reset_index().assign(series="t"), parts)
    )
    np.testing.assert_allclose(found["t"].groupby(found.index.str[:4]).sum(), benchmarks)
    np.testing.assert_allclose(found["u"], found["a"] + found["b"] * (found.index >= "2011-07"))


@pytest.mark.parametrize("overlap", [0, 12])
def test_closed_history_stays_and_open_periods_add_up_across_a_split(overlap):
    given, sections = estimates(overlap, total=True), {"revision": {"window": 2}}
    result = trueup.release(given[given["period"] < FIRST], None, dated(), **sections)
    for stop in (CUT + 1, CUT + 5):
        result = trueup.release(
            given[given["period"] < MONTHS[stop]], None, dated(), previous=result, **sections
        )
        require_sound(result, sections)
        np.testing.assert_allclose(wide(result)["t"], TRUE["t"][:stop], rtol=0.015)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (dated(new=MONTHS[CUT - 6]), "a seems to replace old.*has both"),
        (dated(old=MONTHS[CUT - 3]), "has neither"),
        (dated(new=""), "a is in t before its figures begin.*Give it a from"),
        (dated(old=""), "old is in t after its figures end.*Give it a to"),
        (pd.concat([dated(), dated(old="2010").head(1)]), "overlap those of row"),
        (dated().assign(**{"from": "2020"}), "after to"),
        (dated(old="soon"), "to is 'soon', which is not a period"),
        (dated(old="2012").head(3), "t has no parts from 2013-01 to 2013-12"),
    ],
)
def test_dates_that_overlap_or_are_missing_are_refused(parts, message):
    with pytest.raises(trueup.InputError, match=message):
        trueup.release(estimates(), None, parts)


def test_a_short_series_has_its_predecessor_s_seasonal():
    result = trueup.release(estimates(), None, dated())
    said = result.remarks.query("flag == 'seasonal_borrowed'")
    assert said["series"].tolist() == ["a", "b"]
    assert said["message"].str.contains("that of old").all()
    assert (wide(result, "seasonally_adjusted_se")["a"] > 5 * wide(result, "se")["a"])[FIRST:].all()


@pytest.mark.parametrize("method", ["model", "raking"])
@pytest.mark.parametrize(
    "parts",
    [dated(), pd.DataFrame({"total": "t", "part": ["a", "b", "c"]}), None],
    ids=["dated", "new", "none"],
)
def test_new_series_are_back_cast_flagged_and_add_up_to_their_source(parts, method):
    sections = {"backcast": {"series": {it: {"source": "old"} for it in "ab"}}}
    sections["reconcile"] = {"method": method}
    result = trueup.release(estimates(), None, parts, **sections)
    found, past = wide(result), slice(CUT - 12)
    np.testing.assert_allclose((found["a"] + found["b"])[past], found["old"][past], rtol=1e-3)
    np.testing.assert_allclose(found["a"], TRUE["a"], rtol=0.1)
    assert (
        wide(result, "flags")["a"].str.contains("backcast").tolist() == [True] * 60 + [False] * 24
    )
    if method == "model":
        se = wide(result, "se")
        assert ((found["a"] - TRUE["a"]).abs() < 2 * se["a"])[past].mean() > 0.88
        assert se["a"].iloc[0] > 1.5 * se["a"].iloc[58] > 3 * se["a"].iloc[70]
        assert parts is None or (se["t"] / found["t"]).max() < 0.01
    require_sound(result, sections)


def test_without_an_overlap_a_share_must_be_given():
    with pytest.raises(trueup.InputError, match="no period in common"):
        trueup.release(estimates(0), backcast={"series": {"a": {"source": "old"}}})
    asked = {"series": {"a": {"source": "old", "share": 0.4}}}
    found = wide(trueup.release(estimates(0), backcast=asked))
    np.testing.assert_allclose(found["a"][:CUT], 0.4 * found["old"][:CUT])


def test_blanks_before_a_part_begins_are_filled_from_its_total():
    blanks = pd.concat(table(np.full(60, np.nan), it) for it in "ab")
    parts = pd.DataFrame({"total": "old", "part": ["a", "b"]})
    result = trueup.release(
        pd.concat([blanks, estimates()]), None, parts, publish={"fill_blanks": True}
    )
    np.testing.assert_allclose(wide(result)["a"], TRUE["a"], rtol=0.1)
    assert "backcast" in set(result.remarks["flag"])


def test_another_system_s_rounded_figures_stand_as_closed_history():
    given = pd.concat(table(TRUE[it].to_numpy(), it, se=5.0) for it in "ab")
    theirs = pd.concat(
        table(
            (1.01 * TRUE[it]).round().to_numpy(),
            it,
            seasonally_adjusted=TRUE[it].rolling(12, 1).mean().to_numpy() + k,
        )[:80]
        for k, it in enumerate(["a", "b", "old"])
    )
    parts, sections = (
        pd.DataFrame({"total": "old", "part": ["a", "b"]}),
        {"revision": {"window": 2, "models": "re-estimate"}},
    )
    result = theirs
    for stop in (81, 82):
        result = trueup.release(
            given[given["period"] < MONTHS[stop]], None, parts, previous=result, **sections
        )
        require_sound(result, sections)
        closed = result.published.merge(
            theirs[theirs["period"] < MONTHS[79]], on=["series", "period"]
        )
        assert closed["estimate"].equals(closed["value"])
        assert closed["seasonally_adjusted_x"].equals(closed["seasonally_adjusted_y"])
        assert set(closed["flags"]) == {"inherited"}
