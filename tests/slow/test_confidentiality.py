"""Nothing that may be made public gives a suppressed cell away."""

import io

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from secrets_planted import PERIODS, numbers_in, plant

import trueup
from trueup.audit.public import public_view
from trueup.confidentiality import Disclosure
from trueup.pipelines.instance import dagster_home
from trueup.store.revisions import find_revision


def long(**series):
    frames = (pd.DataFrame({"series": k, "period": PERIODS, "value": v}) for k, v in series.items())
    return pd.concat(frames, ignore_index=True)


def yearly(**series):
    rows = [
        (k, str(2015 + y), v[4 * y : 4 * y + 4].sum()) for k, v in series.items() for y in range(4)
    ]
    return pd.DataFrame(rows, columns=["series", "period", "value"])


A, B, C = np.exp(np.random.default_rng(0).normal(0, 0.05, (3, 16))) * [[5000], [1200], [800]]
SUM = pd.DataFrame({"total": "T", "part": ["a", "b", "c"]})


def test_no_planted_secret_can_be_recovered_from_the_public_view_of_a_release():
    outcomes = []

    @settings(max_examples=40, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(st.sampled_from(range(500)))
    def holds(seed):
        case = plant(seed)
        try:
            made = trueup.release(**case.tables, threads=1, **case.sections)
        except trueup.InputError as refusal:
            made = str(refusal)
        if isinstance(made, str):
            supplied = case.tables["estimates"].rename(columns={"value": "estimate"})
            assert not case.recovered(supplied, numbers_in(made))
            return
        numbers = numbers_in(" ".join(made.remarks.message))
        for table in public_view(made.tables).values():
            numbers += table.filter(regex="^(value|benchmark|agreed|after)$").stack().tolist()
            numbers += numbers_in(" ".join(table.get("message", [])))
        assert not case.recovered(made.published, numbers)
        # The same reader does find them in the private tables.
        outcomes.append(bool(case.recovered(made.published, made.tables["benchmarks"].value)))

    holds()
    assert len(outcomes) >= 30
    assert sum(outcomes) >= 8


def test_no_command_page_or_log_gives_a_secret_away(command, tmp_path):
    case = plant(next(seed for seed in range(99) if _has_hidden_benchmarks(plant(seed))))
    for name, table in case.tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    quick = ("--set", "model.outliers=false", "--set", "model.calendar=false")
    said = [command("run", tmp_path, *quick)]
    said.append(command("run", tmp_path, *quick, "--set", "post_adjust.method=equal"))
    said.append(command("diff", tmp_path, "2018-Q4/r1", "2018-Q4/r2", "--json"))
    for name, period in case.secrets:
        beside = PERIODS[PERIODS.index(period) ^ 1]
        said += [command("explain", tmp_path, name, it) for it in (period, beside)]
    names = pd.read_csv(io.StringIO(command("export", tmp_path, "contents").out)).name
    kept = [it for it in names if "bench" in it or it == "reconciled"]
    said += [command("export", tmp_path, it) for it in (*kept, "remarks", "checks", "input_files")]
    said.append(
        command("sql", tmp_path, "SELECT * FROM benchmarks JOIN check_failures USING (series)")
    )
    assert [it.status for it in said] == [0] * len(said)
    revision = find_revision(tmp_path)
    text = revision.report.read_text("utf-8") + "".join(it.out + it.err for it in said)
    with dg.DagsterInstance.from_config(str(dagster_home(tmp_path))) as instance:
        text += repr([instance.all_logs(run.run_id) for run in instance.get_runs()])
    published = pd.read_csv(revision.figures)
    assert "was changed from [withheld] to [withheld]" in text
    assert not case.recovered(published, numbers_in(text))
    assert pd.read_csv(io.StringIO(said[-2].out)).content.isna().all()
    assert "--confidential includes it" in said[-1].err
    whole = command("export", tmp_path, "benchmarks", "--confidential").out
    assert case.recovered(published, numbers_in(whole))


def _has_hidden_benchmarks(case):
    estimates, benchmarks = case.tables["estimates"], case.tables["benchmarks"]
    return (
        len(case.secrets) == 4
        and estimates.series.nunique() == len(case.truth.columns)
        and "all" in set(benchmarks.series)
        and case.recovered(estimates.assign(estimate=estimates.value), benchmarks.value)
    )


@pytest.mark.parametrize("method", ["model", "raking"])
@pytest.mark.parametrize("benchmarked", [{"c": C}, {"b": B, "c": C}])
def test_a_part_is_not_disaggregated_in_public_beside_a_suppressed_sibling(method, benchmarked):
    estimates = long(a=A, b=np.nan * B, T=A + B + C).assign(se=0.0)
    made = trueup.release(estimates, yearly(**benchmarked), SUM, reconcile={"method": method})
    assert set(made.published.dropna(subset="estimate").series) == {"a", "T"}
    assert made.remarks.query("flag == 'withheld'").series.tolist() == ["c"]


def test_a_part_is_disaggregated_beside_a_sibling_that_is_merely_unknown():
    made = trueup.release(long(a=A, T=A + B + C).assign(se=0.0), yearly(c=C), SUM)
    assert set(made.published.dropna(subset="estimate").series) == {"a", "c", "T"}


def test_a_blank_that_the_supplied_figures_give_away_is_warned_of():
    estimates = long(a=A, b=B, c=C, T=A + B + C)
    estimates.loc[[16 + 5, 16 + 9, 32 + 9], "value"] = np.nan
    (remark,) = (
        trueup.release(estimates, None, SUM).remarks.query("flag == 'blank_exposed'").message
    )
    assert remark.startswith("b is blank in 2016-Q2, but")


@pytest.mark.parametrize("across", [False, True])
def test_an_emptied_column_or_row_of_a_wide_file_stays_blank(command, tmp_path, across):
    wide = pd.DataFrame(
        {"a": A, "b": np.nan, "c": C, "T": A + B + C}, pd.Index(PERIODS, name="period")
    )
    (wide.T.rename_axis("series") if across else wide).to_csv(tmp_path / "estimates.csv")
    yearly(b=B).to_csv(tmp_path / "benchmarks.csv", index=False)
    SUM.to_csv(tmp_path / "aggregates.csv", index=False)
    assert command("run", tmp_path).status == 0
    counts = pd.read_csv(find_revision(tmp_path).figures).groupby("series").estimate.count()
    assert counts.to_dict() == {"T": 16, "a": 16, "b": 0, "c": 16}
    assert command("verify", tmp_path).status == 0


@pytest.fixture
def disclosure():
    """441 is blank in 2016-Q2 and skips 2018-Q1."""
    estimates = long(**{"441": np.where(np.arange(16) == 5, np.nan, B), "a": A})
    return Disclosure.of({"estimates": estimates.drop(12)})


def test_a_span_is_concealed_just_where_it_takes_in_a_blank_or_skipped_period(disclosure):
    spans = {"2016": True, "2016-Q1": False, "2016-Q2/2016-Q3": True, "2017": False, "2018": True}
    for name, blank in (("441", True), ("a", False), ("not estimated", True)):
        found = disclosure.conceals(pd.DataFrame({"series": name, "period": list(spans)}))
        assert found.tolist() == [it and blank for it in spans.values()]


def test_a_message_loses_its_figures_and_keeps_its_place_and_remedy(disclosure):
    text = "b.csv row 7: 441 misses 2016 (-1,234.5e+06, 3%) for 2016. Set benchmark.lower = 0."
    assert disclosure.message(text) == (
        "b.csv row 7: 441 misses [withheld] ([withheld], [withheld]) for 2016. "
        "Set benchmark.lower = 0."
    )
    elsewhen = text.replace("for 2016", "for 2017")
    assert disclosure.message(elsewhen) == elsewhen


def test_a_refusal_does_not_quote_the_benchmark_of_a_year_with_a_blank():
    estimates = long(b=np.where(np.arange(16) == 5, np.nan, B))
    with pytest.raises(trueup.InputError, match=r"its benchmark of \[withheld\] for 2016"):
        trueup.release(
            estimates, yearly(b=B).iloc[1:2], benchmark={"method": "denton", "upper": 100}
        )
