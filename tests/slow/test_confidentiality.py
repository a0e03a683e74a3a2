"""Nothing that may be made public gives a suppressed cell away."""

import io
import os

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from secrets_planted import found_among, numbers_in

import trueup
from trueup.audit.public import public_view
from trueup.confidentiality import Disclosure
from trueup.messages import as_cells, from_cells, quoted
from trueup.pipelines.instance import dagster_home
from trueup.store.revisions import find_revision

PERIODS = [f"{2015 + quarter // 4}-Q{quarter % 4 + 1}" for quarter in range(16)]
SECRET_PERIODS = PERIODS[-2:]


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


@pytest.fixture
def private_project(tmp_path):
    """b is confidential in two periods, one of them corrected from a tenfold slip."""
    estimates = long(a=A, b=B, c=C).assign(se=lambda rows: 0.02 * rows["value"])
    secret = estimates["series"].eq("b") & estimates["period"].isin(SECRET_PERIODS)
    estimates["confidential"] = np.where(secret, "yes", "")
    estimates.loc[16 + 14, "value"] *= 10
    estimates.to_csv(tmp_path / "estimates.csv", index=False)
    (tmp_path / "estimates.csv").chmod(0o600)
    yearly(a=A, b=B, c=C).query("period < '2018'").to_csv(tmp_path / "benchmarks.csv", index=False)
    SUM.to_csv(tmp_path / "aggregates.csv", index=False)
    (tmp_path / "corrections.csv").write_text(
        f"series,period,value,reason\nb,2018-Q3,{B[14]},Keyed wrongly\n", encoding="utf-8"
    )
    return tmp_path


def test_no_command_page_or_log_gives_a_secret_away(command, private_project):
    folder = private_project
    said = [command("run", folder), command("run", folder, "--set", "post_adjust.method=equal")]
    said.append(command("diff", folder, "2018-Q4/r1", "2018-Q4/r2", "--json"))
    said += [command("explain", folder, name, "2018-Q3") for name in ("a", "b", "c", "T")]
    assert "because a reader could otherwise bound b 2018-Q3" in said[-2].out
    names = pd.read_csv(io.StringIO(command("export", folder, "contents").out)).name
    said += [command("export", folder, name) for name in names]
    said += [command("sql", folder, "FROM suppressions"), command("verify", folder)]
    assert [it.status for it in said] == [0] * len(said)
    revision = find_revision(folder)
    text = revision.report.read_text("utf-8") + "".join(it.out + it.err for it in said)
    with dg.DagsterInstance.from_config(str(dagster_home(folder))) as instance:
        text += repr([instance.all_logs(run.run_id) for run in instance.get_runs()])
    whole = command("export", folder, "suppressions", "--confidential").out
    withheld = pd.read_csv(io.StringIO(whole))["value"]
    assert len(withheld) == 4
    secrets = [*withheld, *B[14:], *C[14:], 10 * B[14], 9 * B[14]]
    assert not found_among(secrets, numbers_in(text), 1e-6)
    told = command("explain", folder, "b", "2018-Q3", "--confidential").out
    assert found_among(secrets, numbers_in(told), 1e-5)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_nothing_that_holds_a_secret_is_more_readable_than_the_estimates(command, private_project):
    folder = private_project
    assert command("run", folder).status == 0
    exported = folder / "whole.csv"
    assert command("export", folder, "reconciled", "--confidential", "--to", exported).status == 0
    databases = list(folder.rglob("*.duckdb"))
    assert len(databases) > 1
    assert {path.stat().st_mode & 0o077 for path in (*databases, exported)} == {0}


def test_a_tenfold_slip_in_a_secret_is_grave_and_is_not_quoted(private_project):
    estimates = trueup.read(private_project / "estimates.csv")
    made = trueup.release(estimates, None, SUM)
    assert "b" in set(made.surprises.query("grave")["series"])
    said = " ".join(public_view(made.tables)["surprises"]["message"])
    assert not found_among([10 * B[14]], numbers_in(said), 1e-3)


@pytest.mark.parametrize("method", ["model", "raking"])
@pytest.mark.parametrize("benchmarked", [{"c": C}, {"b": B, "c": C}])
def test_a_part_is_not_disaggregated_in_public_beside_a_suppressed_sibling(method, benchmarked):
    estimates = long(a=A, b=np.nan * B, T=A + B + C).assign(se=0.0)
    made = trueup.release(estimates, yearly(**benchmarked), SUM, reconcile={"method": method})
    assert set(made.published.dropna(subset="estimate").series) == {"a", "T"}
    assert set(made.suppressions.series) == {"b", "c"}


def test_a_part_is_disaggregated_beside_a_sibling_that_is_merely_unknown():
    made = trueup.release(long(a=A, T=A + B + C).assign(se=0.0), yearly(c=C), SUM)
    assert set(made.published.dropna(subset="estimate").series) == {"a", "c", "T"}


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
    assert counts.to_dict() == {"T": 16, "a": 16, "b": 0, "c": 0}
    assert command("verify", tmp_path).status == 0


@pytest.fixture
def disclosure():
    """441 is blank in 2016-Q2 and skips 2018-Q1."""
    estimates = long(**{"441": np.where(np.arange(16) == 5, np.nan, B), "a": A})
    return Disclosure.of({"estimates": estimates.drop(12)}, final=True)


def test_a_span_is_concealed_just_where_it_takes_in_a_blank_or_skipped_period(disclosure):
    spans = {"2016": True, "2016-Q1": False, "2016-Q2/2016-Q3": True, "2017": False, "2018": True}
    for name, blank in (("441", True), ("a", False), ("not estimated", True)):
        found = disclosure.conceals(
            pd.DataFrame({"series": name, "period": list(spans)}), "own cell"
        )
        assert found.tolist() == [it and blank for it in spans.values()]


def test_a_message_loses_its_figures_and_keeps_its_place_and_remedy(disclosure):
    for year, figure in (("2016", "[withheld]"), ("2017", "1,234")):
        message = "b.csv row 7: 441 misses " + quoted("1,234", "441", year) + ". Set lower = 0."
        stored = from_cells(*as_cells(message))
        assert (
            stored.text(disclosure.may_show) == f"b.csv row 7: 441 misses {figure}. Set lower = 0."
        )
        assert "1,234" not in str(stored)


def test_a_refusal_does_not_quote_the_benchmark_of_a_year_with_a_blank():
    estimates = long(b=np.where(np.arange(16) == 5, np.nan, B))
    with pytest.raises(trueup.InputError, match=r"its benchmark of \[withheld\] for 2016"):
        trueup.release(
            estimates, yearly(b=B).iloc[1:2], benchmark={"method": "denton", "upper": 100}
        )
