"""A slip holds a project's release, and its correction is in every record."""

import json

import pandas as pd
from simulated import survey

from trueup.store.revisions import find_revision

ESTIMATES = survey(0, count=3, length=48, cv=0.02)[0]
FIX = "series,period,factor,reason,by\ns01,2008-12,0.01,<b>Pence</b> for pounds,An analyst\n"


def test_a_slip_is_held_until_it_is_corrected_and_the_correction_is_audited(command, tmp_path):
    (tmp_path / "trueup.toml").write_text('[approval]\nrequired = "surprises"\n')
    parts = pd.DataFrame({"total": "all", "part": ESTIMATES["series"].unique()})
    parts.to_csv(tmp_path / "aggregates.csv", index=False)
    slip = (ESTIMATES["series"] == "s01") & (ESTIMATES["period"] == "2008-12")
    given = ESTIMATES.assign(value=ESTIMATES["value"].mask(slip, 100 * ESTIMATES["value"]))
    given.to_csv(tmp_path / "estimates.csv", index=False)
    assert "Published 2008-11/r1" in command("run", tmp_path, "--release", "2008-11").out
    assert "held for approval" in command("run", tmp_path).out
    assert (
        command("approve", tmp_path, "--by", "Someone hasty", "--reason", "It is late.").status == 0
    )

    (tmp_path / "corrections.csv").write_text(FIX)
    assert "Pence" in command("read", tmp_path / "corrections.csv").out
    assert "Published 2008-12/r2" in command("run", tmp_path).out
    page = find_revision(tmp_path).report.read_text("utf-8")
    assert "&lt;b&gt;Pence&lt;/b&gt; for pounds (An analyst)" in page
    assert "In 2008-11/r1" in page
    assert "Pence" in command("explain", tmp_path, "s01", "2008-12").out
    found = json.loads(command("diff", tmp_path, "2008-12/r1", "2008-12/r2", "--json").out)
    assert found["shares"] == {"corrections": 1.0}
    assert command("verify", tmp_path).status == 0
