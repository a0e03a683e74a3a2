"""What a covariate added is explained, compared, drawn and verified."""

import json

import numpy as np
import pandas as pd
import pytest

from trueup.store.revisions import find_revision


def test_a_new_covariate_is_explained_compared_drawn_and_verified(command, released):
    before = find_revision(released)
    old = pd.read_csv(before.report.with_name("published.csv"))
    rows = old.query("series == 'food'")[["series", "period"]].assign(covariate="<b>tax</b>")
    noise = np.random.default_rng(0).lognormal(0, 0.015, len(rows))
    rows.assign(value=old.loc[rows.index, "estimate"] * noise).to_csv(
        released / "covariates.csv", index=False
    )
    assert command("run", released).status == 0
    after, period = find_revision(released), rows["period"].max()
    added = []
    for series in ("food", "total"):
        steps = json.loads(command("explain", released, series, period, "--json").out)["steps"]
        (step,) = (step for step in steps if step["stage"] == "informed")
        assert f"The covariate <b>tax</b> added {step['change']:,.4g}." in step["reason"]
        added.append(step["change"])
    assert added[0] == pytest.approx(added[1])
    names = [f"{revision.release}/r{revision.number}" for revision in (before, after)]
    compared = command("diff", released, *names).out
    assert "covariate <b>tax</b>: It has weight in 1 of 1 series" in compared
    assert "revisions: covariates 100%" in compared
    report = after.report.read_text("utf-8")
    assert '"informed.before":' in report
    assert "Covariate: &lt;b&gt;tax" in report
    assert "<b>tax" not in report
    assert command("verify", released).status == 0
