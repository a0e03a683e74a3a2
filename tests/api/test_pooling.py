"""Series that share movements through the classification, against a simulated truth."""

import numpy as np
import pandas as pd
import pytest
from identity_draws import without_noise
from numpy.testing import assert_allclose
from panels import wide
from simulated import annual, autoregression, frame, periods

import trueup

LENGTH, CV = 60, 0.05


def table(count=16, seed=0, fall=0.0):
    """Return parts with one cycle between them, their classification, and the true total."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(0, 0.012, LENGTH).cumsum() - fall * (np.arange(LENGTH) == LENGTH - 1)
    truth = 100 * np.exp(shared + rng.normal(0, 0.004, (count, LENGTH)).cumsum(axis=1))
    survey = [it * np.exp(CV * autoregression(rng, LENGTH, 0.5)) for it in truth]
    estimates = pd.concat(frame(it, CV * it, f"p{at:02}") for at, it in enumerate(survey))
    parts = pd.DataFrame({"total": "all", "part": estimates["series"].unique()})
    return estimates.reset_index(drop=True), parts, truth.sum(axis=0)


def release(estimates, parts, benchmarks=None, threads=1, **model):
    model = {"error_ar": [0.5], **model}
    return trueup.release(estimates, benchmarks, parts, threads=threads, model=model)


def total(made, column="estimate"):
    return wide(made.published, column)["all"].to_numpy()


def test_a_fall_that_all_parts_share_reaches_the_total_at_once_and_is_listed():
    estimates, parts, truth = table(fall=0.07)
    pooled, alone = (release(estimates, parts, pooling=it) for it in ("auto", "none"))
    true, ours, theirs = (np.log(it[-1] / it[-2]) for it in (truth, total(pooled), total(alone)))
    assert ours == pytest.approx(true, abs=0.025)
    assert abs(ours - true) < abs(theirs - true) / 2
    assert alone.tables["joint_models"].empty
    shocks = pooled.tables["shared_shocks"].sort_values("deviation")
    assert shocks.iloc[-1][["series", "period"]].tolist() == ["all", "2009-12"]


@pytest.mark.parametrize("benchmarked", [False, True])
def test_a_totals_errors_count_what_its_parts_share(benchmarked):
    scores = []
    for seed in range(4):
        estimates, parts, truth = table(seed=seed)
        benchmarks = annual(truth.reshape(-1, 12).sum(axis=1), name="all") if benchmarked else None
        made = release(estimates, parts, benchmarks)
        errors, change_se = total(made) - truth, wide(made.movements, "change_se")["all"][1:]
        scores.append([(errors / total(made, "se"))[1:], np.diff(errors) / change_se])
    assert_allclose(np.sqrt(np.square(scores).mean(axis=(0, 2))), 1, atol=0.25)


def test_supplying_the_sum_of_the_same_sample_changes_nothing():
    estimates, parts, _ = table(6)
    values = wide(estimates)
    summed = frame(values.sum(axis=1).to_numpy(), np.linalg.norm(CV * values, axis=1), "all")
    first, second = release(estimates, parts), release(pd.concat([estimates, summed]), parts)
    for column in ("estimate", "se"):
        assert_allclose(total(second, column), total(first, column), rtol=1e-6)


@without_noise(1500)
def test_units_names_order_and_threads_change_nothing():
    estimates, parts, _ = table(6, fall=0.1)
    names = {f"p{at:02}": f"q{(5 * at + 2) % 6}" for at in range(6)}
    other = estimates[::-1].replace(names).eval("value = 1e6 * value\nse = 1e6 * se")
    first, second = release(estimates, parts), release(other, parts.replace(names), threads=3)
    for column in ("estimate", "se"):
        assert_allclose(total(second, column), 1e6 * total(first, column), rtol=1e-6)


def test_awkward_parts_are_pooled_or_say_why_not():
    estimates, parts, _ = table(6)
    name, early = estimates["series"], estimates["period"] < "2006"
    estimates.loc[name == "p01", "se"] = 0.0
    estimates.loc[(name == "p02") & (estimates["period"] == "2008-03"), ["value", "se"]] = np.nan
    estimates.loc[name == "p03", "value"] -= 100
    estimates = estimates[(name != "p00") | ~early]
    made = release(estimates, parts, series={"p04": {"trend": "level"}})
    assert set(made.tables["joint_models"]["series"]) == {"p00", "p01", "p02", "p03", "p05"}
    said = made.remarks.query("flag == 'not_pooled'").set_index("series")["message"]
    assert list(said.index) == ["p04"]
    assert "model.trend" in said["p04"]
    published = wide(made.published, "estimate")
    assert_allclose(published["p01"], wide(estimates)["p01"], rtol=1e-12)
    assert np.isnan(published.loc["2008-03", "p02"])


@without_noise(800)
def test_without_smoothing_the_surveys_figures_and_errors_stand():
    estimates, parts, _ = table(3)
    made = release(estimates, parts, smooth=False)
    fitted = trueup.fit(estimates, smooth=False).table
    for found in (made.table[made.table["series"] != "all"], fitted):
        assert_allclose(found[["value", "se"]], estimates[["value", "se"]], rtol=1e-9)
    assert_allclose(total(made, "se"), np.linalg.norm(wide(estimates, "se"), axis=1))


def test_a_method_that_must_smooth_refuses_not_to():
    estimates, _, truth = table(1)
    benchmarks = annual(truth.reshape(-1, 12).sum(axis=1), name="p00")
    with pytest.raises(trueup.InputError, match=r"model\.smooth is false for p00"):
        trueup.benchmark(estimates, benchmarks, method="single-step", model={"smooth": False})


def test_balances_that_cross_zero_share_a_fall_too():
    estimates, parts, truth = table(fall=0.07)
    estimates["value"] -= 100
    pooled, alone = (release(estimates, parts, pooling=it) for it in ("auto", "none"))
    true, ours, theirs = (it[-1] - it[-2] for it in (truth, total(pooled), total(alone)))
    assert abs(ours - true) < abs(theirs - true) / 2


def correlated(seed, correlation):
    """Return two series whose sampling errors are correlated, and the covariances that say so."""
    rng = np.random.default_rng(seed)
    truth = 100 * np.exp(rng.normal(0, 0.03, (2, LENGTH)).cumsum(axis=1))
    first, other = (autoregression(rng, LENGTH, 0.5) for _ in range(2))
    errors = 5 * np.array([first, correlation * first + np.sqrt(1 - correlation**2) * other])
    estimates = pd.concat(
        frame(it, 5.0, name) for name, it in zip("ab", truth + errors, strict=True)
    )
    pairs = {("a", "a"): 25, ("b", "b"): 25, ("b", "a"): 25 * correlation}
    covariances = pd.DataFrame(
        (*pair, period, 0, it) for pair, it in pairs.items() for period in periods(LENGTH)
    ).set_axis(["series", "other", "period", "lag", "covariance"], axis=1)
    return estimates, covariances, truth.sum(axis=0)


@pytest.mark.parametrize("correlation", [-0.8, 0.9])
@without_noise(600)
def test_an_unsmoothed_total_has_the_error_that_the_designs_covariances_give(correlation):
    estimates, covariances, _ = correlated(0, correlation)
    parts = pd.DataFrame({"total": "all", "part": ["a", "b"]})
    model = {"error_ar": [0.5], "smooth": False}
    made = trueup.release(estimates, None, parts, design_covariances=covariances, model=model)
    se = 5 * np.sqrt(2 + 2 * correlation)
    assert_allclose(total(made, "se"), se, rtol=1e-6)
    assert_allclose(wide(made.movements, "change_se")["all"][1:], se, rtol=1e-6)


@pytest.mark.parametrize("pooling", ["auto", "none"])
def test_a_smoothed_total_counts_the_designs_covariances(pooling):
    parts, scores = pd.DataFrame({"total": "all", "part": ["a", "b"]}), []
    model = {"error_ar": [0.5], "pooling": pooling}
    for seed in range(6):
        estimates, covariances, truth = correlated(seed, 0.95)
        made = [
            trueup.release(estimates, None, parts, design_covariances=it, model=model)
            for it in (covariances, None)
        ]
        scores.append([(total(it) - truth) / total(it, "se") for it in made])
    counted, ignored = np.sqrt(np.square(scores).mean(axis=(0, 2)))
    assert counted == pytest.approx(1, abs=0.15)
    assert ignored > 1.15 * counted


def test_parts_of_a_known_population_offset_one_another_in_their_total():
    rng = np.random.default_rng(0)
    population = 1e4 * 1.001 ** np.arange(LENGTH)
    shares = np.exp(np.log([6, 0.5, 3]) + rng.normal(0, 0.01, (LENGTH, 3)).cumsum(axis=0))
    found = rng.multinomial(2000, shares / shares.sum(axis=1, keepdims=True)).T / 2000
    se = np.sqrt(found * (1 - found) / 2000)
    names = ["employed", "unemployed", "inactive"]
    estimates = pd.concat(map(frame, population * found, population * se, names))
    made = trueup.release(
        estimates,
        aggregates=pd.DataFrame({"total": "labour force", "part": names[:2]}),
        compositions=pd.DataFrame({"composition": "status", "part": names}),
        model={"error_ar": [0.0]},
    )
    values, errors = wide(made.published, "estimate"), wide(made.published, "se")
    assert_allclose(values["labour force"] + values["inactive"], population)
    assert_allclose(errors["labour force"], errors["inactive"], rtol=0.01)
