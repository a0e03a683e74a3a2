import shlex

import numpy as np
import pandas as pd
import pytest
from simulated import annual, frame


def write(folder, estimates, benchmarks):
    estimates.to_csv(folder / "estimates.csv", index=False)
    benchmarks.to_csv(folder / "benchmarks.csv", index=False)


def test_the_study_measures_each_withheld_benchmark_and_publishes_nothing(command, tmp_path):
    values = 100 + np.arange(32) + np.resize([5, -3, 2, -4], 32) + np.sin(np.arange(32) ** 2)
    sums = values.reshape(-1, 4).sum(axis=1)
    totals = (sums * 1.02 ** np.arange(8))[:7]
    balance = frame(values - 110, name="net", frequency=4), annual(sums[:7] - 430, name="net")
    write(
        tmp_path,
        pd.concat([frame(values, frequency=4), balance[0]]),
        pd.concat([annual(totals), balance[1]]),
    )
    finished = command("study", "benchmarking", tmp_path)
    assert finished.status == 0
    trials = pd.read_csv(tmp_path / "studies/benchmarking/trials.csv", dtype={"withheld": str})
    pro_rata = trials.query("method == 'pro-rata' and series == 'a'").dropna(subset="withheld")
    assert pro_rata.withheld.tolist() == ["2011", "2010", "2009"]
    assert pro_rata.miss.tolist() == pytest.approx([100 * (1 / 1.02 - 1)] * 3)
    assert (
        trials.query("method == 'denton' and series == 'net'").refusal.str.contains("net is").all()
    )
    assert "two-step" in finished.out
    assert not (tmp_path / "releases").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("benchmarking", "at least 4"), ("benchmarks", "Did you mean")]
)
def test_a_study_that_cannot_be_run_says_why(command, tmp_path, name, message):
    write(tmp_path, frame(np.arange(1.0, 9), frequency=4), annual([12.0]))
    finished = command("study", name, tmp_path)
    assert finished.status == 2
    assert message in finished.err


def test_a_drifting_series_is_named_with_a_command_that_runs_and_a_secret_one_is_left_out(
    command, tmp_path, monkeypatch
):
    name = 'Bob\'s "$(shop)" a.b=c'
    values = 100 + np.arange(32) + np.resize([5, -3, 2, -4], 32) + np.sin(np.arange(32) ** 2)
    totals = (values.reshape(-1, 4).sum(axis=1) * 1.03 ** np.arange(8))[:7]
    estimates = pd.concat([frame(values, name=own, frequency=4) for own in (name, "secret")])
    estimates["confidential"] = (estimates["series"] == "secret") & (
        estimates["period"] == "2010-Q2"
    )
    write(tmp_path, estimates, pd.concat([annual(totals, name=own) for own in (name, "secret")]))
    (tmp_path / "trueup.toml").write_text('[benchmark]\nmethod = "cholette-dagum"\nrho = 0.1\n')
    pd.DataFrame({"series": [name], "title": "Shops"}).to_csv(tmp_path / "labels.csv", index=False)
    assert "leaves out 1 series" in command("study", "benchmarking", tmp_path).out
    place = tmp_path / "studies/benchmarking"
    assert set(pd.read_csv(place / "trials.csv")["series"]) == {name}
    [finding] = pd.read_csv(place / "findings.csv").itertuples()
    assert (finding.series, finding.title) == (name, "Shops")
    assert "too low each time" in finding.reason
    monkeypatch.chdir(tmp_path)
    assert command(*shlex.split(finding.command)[1:]).status == 0
