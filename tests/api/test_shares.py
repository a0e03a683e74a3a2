"""Compositions in a whole release, against the simulated truth."""

import numpy as np
import pandas as pd
import pytest
from identity_draws import without_noise
from simulated import frame

import trueup
from trueup.data import labour

PARTS = list(labour.PARTS)
WHOLE = pd.DataFrame({"composition": "status", "part": PARTS})
RATES = {"rates": {"jobless": {"part": "unemployed", "of": ["employed", "unemployed"]}}}
MONTHS, PEOPLE = 72, 8000.0


def wide(table, column, by="part"):
    return table.pivot(index="period", columns=by, values=column)[PARTS].to_numpy()


def release(groups, benchmarks=None, compositions=WHOLE, **sections):
    sections = {"model": {"calendar": False}, "benchmark": {"kind": "average"}} | sections
    return trueup.release(
        None, benchmarks, rotation_groups=groups, compositions=compositions, **sections
    )


def counted(seed=0, months=MONTHS):
    groups, truth = labour.simulate(months, seed)
    return groups.assign(value=groups["value"] * PEOPLE), truth


def flags(result):
    return set(result.remarks["flag"])


@pytest.fixture(scope="module")
def plain():
    return release(counted()[0], shares=RATES)


def test_shares_add_to_one_and_lie_inside_their_intervals(plain):
    shares = plain.shares
    assert " ".join(shares) == "composition part period share se lower upper " + (
        "seasonally_adjusted seasonally_adjusted_se"
    )
    for column in ("share", "seasonally_adjusted"):
        assert wide(shares, column).sum(axis=1) == pytest.approx(1)
    assert shares.eval("0 < lower < share < upper < 1").all()
    modelled = plain.tables["share_estimates"]
    kinds = {"smoothed", "filtered", "forecast", "trend", "seasonally_adjusted"}
    known = modelled.dropna()
    assert set(known["kind"]) == kinds
    assert known.eval("0 < lower < value < upper < 1 and se > 0").all()
    sums = known[known["name"] != "jobless"].groupby(["kind", "period"])["value"].sum()
    assert sums.to_numpy() == pytest.approx(1)


def test_levels_shares_and_rates_agree(plain):
    levels = wide(plain.published, "estimate", "series")
    assert wide(plain.shares, "share") == pytest.approx(levels / levels.sum(axis=1, keepdims=True))
    assert levels.sum(axis=1) == pytest.approx(PEOPLE)
    assert plain.rates["value"].to_numpy() == pytest.approx(
        levels[:, 1] / levels[:, :2].sum(axis=1)
    )


@without_noise(1500)
def test_the_names_and_units_of_the_parts_change_nothing():
    plain = release(counted()[0])
    groups, names = counted()[0], {"employed": "z", "unemployed": "a", "inactive": "m"}
    renamed = groups.assign(series=groups["series"].map(names), value=groups["value"] / PEOPLE)
    other = release(renamed, compositions=WHOLE.assign(part=WHOLE["part"].map(names))).shares
    other["part"] = other["part"].map({new: old for old, new in names.items()})
    for column in ("share", "se", "lower", "upper", "seasonally_adjusted"):
        assert wide(other, column) == pytest.approx(wide(plain.shares, column), rel=1e-4)


def test_benchmarks_are_met_and_the_intervals_still_cover():
    covered, errors = [], []
    for seed in range(4):
        groups, truth = counted(seed)
        groups.loc[groups["series"] == "employed", "value"] *= 0.97
        annual = PEOPLE * truth[:48, 0].reshape(-1, 12).mean(axis=1)
        years = {"series": "employed", "period": ["2010", "2011", "2012", "2013"], "value": annual}
        result = release(groups, pd.DataFrame(years))
        levels = wide(result.published, "estimate", "series")
        assert levels[:48, 0].reshape(-1, 12).mean(axis=1) == pytest.approx(annual)
        share, lower, upper = (wide(result.shares, it) for it in ("share", "lower", "upper"))
        direct = wide(
            groups.groupby(["series", "period"], as_index=False)["value"].mean(), "value", "series"
        )
        covered.append((lower < truth) & (truth < upper))
        errors.append([share - truth, direct / direct.sum(axis=1, keepdims=True) - truth])
    assert 0.9 < np.mean(covered) < 0.99
    ours, theirs = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert (ours < 0.9 * theirs).all()


def with_a_zero():
    groups = counted()[0]
    groups.loc[(groups["series"] == "unemployed") & (groups["period"] == "2012-03"), "value"] = 0.0
    return groups


@pytest.mark.parametrize("rule", ["half", "missing"])
def test_a_zero_follows_its_rule_and_is_flagged(rule):
    result = release(with_a_zero(), shares={"zeros": rule})
    assert result.shares.eval("0 < lower < share < upper < 1").all()
    flagged = result.published[result.published["flags"].str.contains("zero_share")]
    assert set(flagged["period"]) == {"2012-03"}


def test_a_zero_can_be_refused_by_its_cell():
    with pytest.raises(trueup.InputError, match=r"unemployed .* 2012-03.*shares\.zeros"):
        release(with_a_zero(), shares={"zeros": "refuse"})


def test_a_blank_part_hides_its_periods_shares():
    groups = counted()[0]
    blank = (groups["series"] == "unemployed") & (groups["period"] == "2012-03")
    shares = release(groups[~blank]).shares
    assert set(shares.loc[shares["share"].isna(), "period"]) == {"2012-03"}
    assert shares[shares["period"] == "2012-03"].select_dtypes(float).isna().all(axis=None)


def test_too_few_periods_give_the_direct_shares_and_a_flag():
    groups = counted(months=8)[0]
    result = release(groups)
    direct = groups.groupby(["series", "period"], as_index=False)["value"].mean()
    assert wide(result.shares, "share") == pytest.approx(wide(direct, "value", "series") / PEOPLE)
    assert "no_composition_model" in flags(result)


@pytest.mark.parametrize(
    ("settings", "column", "expected"),
    [
        ({"model": "general"}, "model", "general"),
        ({"error": "vma", "error_order": 3}, "error", "VMA(3)"),
        ({"error_order": 2, "observation": "groups"}, "error", "VAR(2)"),
        ({"composition": {"status": {"moving": ["level", "slope"]}}}, "moving", "level slope"),
    ],
)
def test_other_models_are_used_and_stay_near_the_default(plain, settings, column, expected):
    result = release(counted()[0], shares=settings)
    assert result.tables["composition_models"][column].item() == expected
    gaps = (result.shares["share"] - plain.shares["share"]) / plain.shares["se"]
    assert 0 < np.sqrt(np.mean(gaps**2)) < 0.7


def test_a_classical_method_leaves_the_shares_of_the_survey():
    groups = counted()[0]
    result = release(groups, benchmark={"method": "denton"})
    direct = groups.groupby(["series", "period"], as_index=False)["value"].mean()
    assert wide(result.shares, "share") == pytest.approx(wide(direct, "value", "series") / PEOPLE)


def test_a_rate_of_an_unknown_part_is_refused_with_the_nearest_name():
    rates = {"rates": {"jobless": {"part": "unemploid", "of": ["employed", "unemploid"]}}}
    with pytest.raises(trueup.InputError, match=r"unemploid is in no composition.*unemployed"):
        release(counted(months=14)[0], shares=rates)


@pytest.mark.parametrize("count", [5, 12])
def test_a_rare_parts_error_is_that_of_the_log_ratios_of_many_multinomial_samples(count):
    size, chances = 1000, np.array([600 - count, 400, count]) / 1000
    rng = np.random.default_rng(0)
    counts = rng.multinomial(size, chances, 180)
    estimates = pd.concat(
        frame(part, np.sqrt(part * (1 - part / size)), name)
        for name, part in zip(sorted(PARTS), counts.T, strict=True)
    )
    model = {"calendar": False, "seasonal": "none", "outliers": False, "error_ar": [0.0]}
    errors = trueup.release(estimates, compositions=WHOLE, model=model).tables["composition_errors"]
    stated = errors.query("lag == 0")["covariance"].iloc[0]
    samples = rng.multinomial(size, chances, 100_000).clip(0.5)
    assert np.sqrt(stated) == pytest.approx(np.log(samples[:, 0] / samples[:, 2]).std(), rel=0.08)
