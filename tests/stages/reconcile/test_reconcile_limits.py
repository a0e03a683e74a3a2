import numpy as np
import pandas as pd
import pytest
from simulated import frame
from stage_runs import view

from trueup import InputError
from trueup.api.calls import cleaned
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.limits import limits_hold
from trueup.confidentiality import discreet_refusals
from trueup.settings import Settings
from trueup.stages.reconcile.limits import apply_limits
from trueup.stages.reconcile.outcome import Reconciling

FIGURES = {"a": ([-1.0, 5.0], 1.0), "b": ([6.0, 6.0], 1.0), "c": ([5.0, 5.0], 2.0)}


def reconciled(benchmark=False):
    """Three parts under a census total, where the first may have a benchmark."""
    figures = FIGURES | {"t": ([10.0, 16.0], 0.0)}
    table = pd.concat([frame(*it, name=name) for name, it in figures.items()], ignore_index=True)
    tables = cleaned(table, None, pd.DataFrame({"total": "t", "part": [*FIGURES]}))
    span = {"first_period": "2005-01", "last_period": "2005-02", "kind": "flow"}
    agreed = pd.DataFrame({"series": ["a"], "agreed": 4.0, **span}).head(1 if benchmark else 0)
    return tables, Reconciling(table.assign(blank=False), agreed, (), [])


def limited(tables, made, chosen):
    with discreet_refusals(tables):
        variances = made.reconciled["se"].to_numpy().reshape(-1, 2) ** 2
        return apply_limits(view("reconciled", tables, chosen), made, lambda: variances)


def settings(**section):
    return Settings.parse({"reconcile": section})


def test_a_bound_is_met_by_sharing_in_proportion_to_variances():
    values = limited(*reconciled(), settings(lower=0)).reconciled["value"]
    np.testing.assert_allclose(values, [0, 5, 5.8, 6, 4.2, 5, 10, 16], rtol=1e-12)


def test_a_bound_keeps_the_benchmarks():
    values = limited(*reconciled(benchmark=True), settings(lower=0)).reconciled["value"]
    np.testing.assert_allclose(values, [0, 4, 5.8, 6.2, 4.2, 5.8, 10, 16], rtol=1e-12)


def test_a_cell_with_alterability_zero_returns_to_its_survey_value():
    tables, made = reconciled()
    tables["estimates"].loc[1, ["value", "alterability"]] = 4.0, 0.0
    values = limited(tables, made, settings()).reconciled["value"]
    np.testing.assert_allclose(values, [-1, 4, 6, 6.2, 5, 5.8, 10, 16], rtol=1e-12)


def test_figures_within_their_limits_are_left_alone():
    tables, made = reconciled()
    assert limited(tables, made, settings(lower=-1, upper=16)) is made


def test_a_bound_that_a_benchmark_forbids_is_refused():
    with pytest.raises(InputError, match=r"benchmarks of a; the limit a >= 3\. The gap is 2\."):
        limited(*reconciled(benchmark=True), settings(lower=3))


@pytest.mark.parametrize(
    "section",
    [
        {"lower": 0},
        {"series": {"a": {"upper": 4}}},
        {"inequalities": [{"terms": {"a": 1, "b": -0.5}, "lower": 0}]},
    ],
)
def test_the_check_blocks_a_broken_limit_until_it_is_applied(section):
    tables, made = reconciled()
    check, chosen = limits_hold("reconciled", "value"), settings(**section)
    verdicts, failures = run_suite(
        "reconciled", [check], tables | {"reconciled": made.reconciled}, chosen
    )
    assert verdicts["blocking"].all()
    assert failures["series"].tolist() == ["a"]
    mended = limited(tables, made, chosen)
    assert run_suite("reconciled", [check], mended._asdict(), chosen)[0]["passed"].all()
