"""Whatever the survey and the settings, a release keeps its promises or is clearly refused."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from random_additions import with_additions
from random_releases import draw

from trueup import InputError
from trueup.stages.derive.volumes import VOLUME_TABLES

FIGURES = ["estimate", "seasonally_adjusted", "trend"]
ERRORS = ["se", "seasonally_adjusted_se"]


def wide(table, column, by="series"):
    return table.pivot(index="period", columns=by, values=column)


def step_of(case):
    return case.sections["publish"].get("round_to", 0)


def excuses(made, flag):
    return set(made.remarks["series"][made.remarks["flag"] == flag])


def check_figures(case, made):
    table = made.published
    shown = table[~table["flags"].str.contains(r"\bblank\b")]
    assert np.isfinite(shown[FIGURES]).all(axis=None), "a figure is not finite"
    assert table.drop(shown.index)[FIGURES + ERRORS].isna().all(axis=None), "a blank has a figure"
    errors = pd.concat([table[ERRORS], made.movements.filter(like="_se")], axis=1).fillna(0)
    assert (np.isfinite(errors) & (errors >= 0)).all(axis=None), "a standard error is impossible"
    both = case.tables["estimates"].merge(table, "left", ["series", "period"], suffixes=("_in", ""))
    secret = both.get("confidential", both["series"]) == "yes"
    assert both[FIGURES][secret].isna().all(axis=None), "a confidential figure is shown"
    secret |= both.set_index(["series", "period"]).index.isin(
        made.suppressions.set_index(["series", "period"]).index
    )
    leaves = both[(both["series"].str.len() == 1) & ~secret]
    assert leaves["estimate"][leaves["value"].notna()].notna().all(), "a figure was lost"
    if not case.sections["publish"].get("fill_blanks"):
        assert both["estimate"][both["value"].isna()].isna().all(), "a blank was filled"


def check_additivity(case, made):
    if "aggregates" not in case.tables:
        return
    for column in FIGURES:
        figures = wide(made.published, column)
        for (total, _), parts in case.tables["aggregates"].groupby(["total", "by"]):
            terms = figures.reindex(columns=parts["part"]) * parts["weight"].to_numpy()
            for part, first in zip(parts["part"], parts.get("from", ()), strict=False):
                terms.loc[terms.index < first, part] = 0
            gaps = (terms.sum(axis=1, skipna=False) - figures[total]).abs()
            allowed = 1e-9 * terms.abs().max(axis=None)
            if total in excuses(made, "rounding_gap"):
                allowed += step_of(case) * (1 + parts["weight"].abs().sum())
            assert not (gaps > allowed).any(), f"{column} does not add up"


def check_benchmarks(case, made):
    """Expect each benchmark to be met, unless the release says that it was changed or left out."""
    section = case.sections["benchmark"]
    if "benchmarks" not in case.tables or not section.get("binding", True):
        return
    figures = wide(made.published, "estimate")
    agreed = made.tables["agreed_benchmarks"].set_index(["series", "period"])["agreed"]
    unmet = made.remarks[made.remarks["flag"].isin(["benchmark_deferred", "benchmarks_unused"])]
    waiting = set(zip(unmet["series"], unmet["period"].fillna(""), strict=True))
    for name, year, value, _ in case.tables["benchmarks"].to_numpy():
        if {(name, year), (name, "")} & waiting:
            continue
        target = agreed.get((name, year), value) if excuses(made, "benchmark_changed") else value
        terms = figures[name][figures.index.str.startswith(year)].to_numpy()
        found = {
            "flow": terms.sum(),
            "average": terms.mean(),
            "stock": terms[-1],
            "opening-stock": terms[0],
        }[section["kind"]]
        allowed = 1e-9 * max(abs(value), figures[name].abs().max()) + step_of(case) * len(terms)
        assert not abs(found - target) > allowed, "a benchmark is missed"


def check_bounds(case, made):
    for section, stage in (("benchmark", "benchmarked"), ("reconcile", "reconciled")):
        for name, bounds in case.sections[section].get("series", {}).items():
            table = made.tables[stage]
            hidden = table.get("blank", False)
            values = table["value"].mask(hidden & table["value"].notna())[table["series"] == name]
            excess = (values - values.clip(bounds.get("lower"), bounds.get("upper"))).abs()
            assert not (excess > 1e-9 * values.abs().max()).any(), f"a {section} bound is broken"
    table = made.tables["reconciled"]
    figures = wide(table.assign(value=table["value"].mask(table["blank"])), "value")
    for limit in case.sections["reconcile"].get("inequalities", ()):
        terms = figures.reindex(columns=list(limit["terms"])) * list(limit["terms"].values())
        excess = terms.sum(axis=1, skipna=False) - limit["upper"]
        assert not (excess > 1e-9 * terms.abs().max(axis=None)).any(), "an inequality is broken"


def check_shares(case, made):
    if "compositions" not in case.tables:
        return
    for column in ("share", "seasonally_adjusted"):
        shares = wide(made.shares, column, "part").dropna(how="all")
        assert ((shares > 0) & (shares < 1)).all(axis=None), "a share is outside (0, 1)"
        assert np.allclose(shares.sum(axis=1), 1, rtol=1e-9), "shares do not add to one"
    banded = made.shares.dropna()
    assert banded.eval("0 <= lower <= share <= upper <= 1 and 0 <= se < 1").all(), "bad interval"
    hidden = made.published["period"][
        made.published["estimate"].isna() & made.published["series"].isin(made.shares["part"])
    ]
    assert made.shares["share"][made.shares["period"].isin(hidden)].isna().all(), "a blank's share"


def check_history(case, made):
    window = case.sections.get("revision", {}).get("window")
    if window is None:
        return
    closed = [it for it in case.periods if it <= made.published["period"].max()][:-window]
    then = made.tables["previous_published"]
    both = then[then["period"].isin(closed)].merge(made.published, on=["series", "period"])
    both = both.dropna(subset=["estimate_x", "estimate_y"])
    for column in FIGURES:
        assert both[f"{column}_x"].equals(both[f"{column}_y"]), "a closed figure was revised"


def check_derived(case, made):
    for name in ("spans", "ratios", "indices", "contributions", *VOLUME_TABLES):
        numbers = made.tables[name].select_dtypes("number").astype(float).fillna(0)
        assert np.isfinite(numbers).all(axis=None), f"{name} has a figure that is not finite"
        assert (numbers.filter(regex="(^|_)se$") >= 0).all(axis=None), "an error is negative"
    for ratio in case.sections.get("derive", {}).get("ratios", {}).values():
        figures, found = wide(made.published, "estimate"), made.ratios.set_index("period")
        expected = (figures[ratio["of"]] / figures[ratio["to"]]).reindex(found.index)
        given = found["estimate"].notna()
        assert np.allclose(found["estimate"][given], expected[given]), "a ratio is not the figures'"


CHECKS = (
    check_derived,
    check_figures,
    check_additivity,
    check_benchmarks,
    check_bounds,
    check_shares,
    check_history,
)


def chose(case, *words):
    return any(word in repr(case.sections) for word in words)


def has_exact_figures(case):
    errors = case.tables["estimates"]["se"]
    return not (errors > 0).all()


def has_no_logs(case):
    weights = case.tables.get("aggregates", {"weight": pd.Series([1])})["weight"]
    values = pd.concat(table["value"] for table in case.tables.values() if "value" in table)
    return not (values > 0).all() or (weights < 0).any()


def is_cut_short(case):
    return case.back or case.tables["estimates"].groupby("series").size().nunique() > 1


# Each cause for which a case may be refused, and what the case must have to deserve it.
FAIR_REFUSALS = {
    "cannot meet its benchmark|figures cannot move": lambda case: (
        has_exact_figures(case) or chose(case, "'fixed'", "'freeze'", "'frozen'")
    ),
    "constraints cannot all hold": lambda case: (
        has_exact_figures(case) or chose(case, "'inequalities'", "'lower'", "'upper'", "'held'")
    ),
    "transform is 'log'": lambda case: chose(case, "'log'") and has_no_logs(case),
    "cannot adjust in proportion": lambda case: (
        chose(case, "'power'", "'denton'") and has_no_logs(case)
    ),
    "needs positive figures": lambda case: chose(case, "'disaggregate'") and has_no_logs(case),
    "always smooths": lambda case: chose(case, "'smooth': False"),
    "signal that its benchmarking method": lambda case: chose(case, "'single-step'", "'hillmer"),
    "too few or too alike": lambda case: chose(case, "'calendar': True"),
    "seasonal-break at": lambda case: chose(case, "'seasonal-break'"),
    r"^backcast\.series": lambda case: (
        chose(case, "'backcast'") and (has_no_logs(case) or is_cut_short(case))
    ),
    "estimates end in|no estimates of a series|no series called|does not come before": is_cut_short,
}


def released(case):
    """Return the release, or None if it deserves its refusal, and is told a cause and a remedy."""
    with warnings.catch_warnings(action="error"):
        try:
            return case.release()
        except InputError as refusal:
            message = str(refusal)
    assert re.search(r"[.?] [A-Z].*[.?]$", message, re.DOTALL), message
    deserved = (fair(case) for cause, fair in FAIR_REFUSALS.items() if re.search(cause, message))
    assert any(deserved), message
    assert not re.search(r"\b(nan|inf|None)\b", message), message
    return None


@pytest.mark.parametrize(("added", "least"), [(False, 0.7), (True, 0.6)])
def test_a_release_keeps_every_promise_or_is_refused_and_most_are_released(added, least):
    outcomes = []

    @settings(max_examples=25, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(st.sampled_from(range(200)))
    def holds(seed):
        case = with_additions(draw(seed), seed) if added else draw(seed)
        made = released(case)
        outcomes.append(made is not None)
        for check in CHECKS if made else ():
            check(case, made)

    holds()
    assert np.mean(outcomes) >= least
