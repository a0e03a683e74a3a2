"""Revision analysis, and the comparison with an office's present figures."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from adjustment_cases import plain, table

from trueup.cli import main

PAYROLLS = Path(__file__).parents[3] / "shared/data/scored/us_payroll_vintages"


def run(*arguments, status=0):
    with pytest.raises(SystemExit, match=str(status)):
        main([str(it) for it in arguments])


def rows(folder, study, name):
    return pd.read_csv(folder / "studies" / study / f"{name}.csv", dtype={"after": str})


@pytest.mark.skipif(not PAYROLLS.exists(), reason="The payroll vintages are not in ../shared.")
def test_the_bureau_s_own_revisions_are_reproduced(tmp_path):
    files = "--vintages", PAYROLLS / "unadjusted.csv", "--adjusted", PAYROLLS / "adjusted.csv"
    run("study", "revisions", tmp_path, *files, "--span", "2004/2016")
    found = rows(tmp_path, "revisions", "series").query("measure == 'change' and after == '36'")
    ours = found.pivot(index="series", columns="figure", values="mean_absolute")
    theirs = pd.read_csv(PAYROLLS / "agency_revisions.csv", index_col="series").sort_index()
    np.testing.assert_allclose(
        ours[["seasonally_adjusted", "estimate", "factor"]], theirs, atol=6e-5
    )


def test_a_bias_is_found_and_the_first_interval_is_judged(tmp_path):
    true, rng = table(plain()), np.random.default_rng(0)
    first = true.assign(
        value=true["value"] * np.exp(rng.normal(-0.02, 0.01, 144)), vintage=true["period"]
    )
    second = true[:-1].assign(vintage=true["period"][1:].to_numpy())
    pd.concat([first.assign(se=0.01 * true["value"]), second]).to_csv(
        tmp_path / "v.csv", index=False
    )
    run("study", "revisions", tmp_path, "--vintages", tmp_path / "v.csv")
    row = rows(tmp_path, "revisions", "series").query("measure == 'level' and after == '1'").iloc[0]
    assert (row["periods"], row["mean"]) == (143, pytest.approx(2, abs=0.2))
    assert row["p_value"] < 1e-6
    assert row["inside"] == pytest.approx(48, abs=12)  # The chance that N(2, 1) is within 1.96.


def test_past_months_are_replayed_and_one_release_is_too_few(tmp_path, capsys):
    table(plain()[:60], se=20.0).to_csv(tmp_path / "estimates.csv", index=False)
    run("study", "revisions", tmp_path, status=2)
    assert "--replay" in capsys.readouterr().err
    run("study", "revisions", tmp_path, "--replay", 4)
    found = rows(tmp_path, "revisions", "summary").query(
        "figure == 'estimate' and measure == 'level'"
    )
    assert dict(found[["after", "periods"]].to_numpy()) == {"1": 3, "2": 2, "3": 1, "latest": 3}


def test_a_project_moves_in_and_is_compared_with_its_present_figures(tmp_path):
    ours = pd.concat([table(plain(0)[:60], "a"), table(plain(1)[:60], "<b>")])
    theirs = ours.assign(value=ours["value"] * np.where(ours["series"] == "a", 1.02, 1))
    theirs.loc[(theirs["series"] == "<b>") & (theirs["period"] == "2012-11"), "value"] *= 1.1
    ours.to_csv(tmp_path / "estimates.csv", index=False)
    theirs.to_csv(tmp_path / "inherited.csv", index=False)
    (tmp_path / "trueup.toml").write_text("[revision]\nwindow = 6\n")
    run("run", tmp_path)
    run("verify", tmp_path)
    run("compare", tmp_path, tmp_path / "inherited.csv")
    found = rows(tmp_path, "comparison", "summary")
    assert found["series"].tolist() == ["<b>", "a"]
    assert found["worst"][0] in ("2012-11", "2012-12")
    closed = rows(tmp_path, "comparison", "figures").query("period < '2012-07'")
    np.testing.assert_allclose(closed["ours"], closed["yours"])
    assert "&lt;b&gt;" in (tmp_path / "studies/comparison/index.html").read_text("utf-8")
