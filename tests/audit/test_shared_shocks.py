"""A shock that series share reaches `explain`, `diff` and the report."""

import json

import pandas as pd

from trueup.store.revisions import find_revision


def test_a_shared_fall_is_explained_compared_and_drawn(command, released):
    path = released / "estimates.csv"
    given, total = pd.read_csv(path), pd.read_csv(released / "aggregates.csv")["total"][0]
    period = sorted(set(given["period"]))[-8]
    given.loc[given["period"] == period, ["value", "se"]] *= 0.7
    given.to_csv(path, index=False)
    before = find_revision(released)
    assert command("run", released).status == 0
    for series in (total, given["series"][0]):
        steps = json.loads(command("explain", released, series, period, "--json").out)["steps"]
        (reason,) = (it["reason"] for it in steps if it["stage"] == "joint_models")
        assert "A passing shock of about" in reason
        assert f"was allowed for in {total}." in reason
    after = find_revision(released)
    names = [f"{it.release}/r{it.number}" for it in (before, after)]
    assert "shared shocks: new" in command("diff", released, *names).out
    assert '"shared_components.value":' in after.report.read_text("utf-8")
