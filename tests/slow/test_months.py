"""Three successive monthly releases from the command line, with a new benchmark arriving."""

import io

import numpy as np
import pandas as pd
from simulated import survey


def test_three_months_follow_on_from_one_another(command, tmp_path):
    estimates, benchmarks, _ = survey(0, count=2, length=84, late=1)
    pd.DataFrame({"total": "all", "part": ["s00", "s01"]}).to_csv(
        tmp_path / "aggregates.csv", index=False
    )
    (tmp_path / "trueup.toml").write_text('[revision]\nmodels = "freeze"\nwindow = 18\n')
    figures = {}
    for month, years in (("2011-05", "2009"), ("2011-06", "2010"), ("2011-07", "2010")):
        estimates[estimates.period <= month].to_csv(tmp_path / "estimates.csv", index=False)
        benchmarks[benchmarks.period <= years].to_csv(tmp_path / "benchmarks.csv", index=False)
        finished = command("run", tmp_path)
        assert finished.status == 0, finished.err
        table = pd.read_csv(tmp_path / f"releases/{month}/r1/published.csv")
        figures[month] = table.pivot(index="period", columns="series")
    may, june, july = figures.values()
    pd.testing.assert_frame_equal(june[:"2009-12"], may[:"2009-12"], check_exact=True)
    pd.testing.assert_frame_equal(july[:"2010-01"], june[:"2010-01"], check_exact=True)
    latest = benchmarks.query("period == '2010'").value
    for release in (june, july):
        np.testing.assert_allclose(
            release.estimate["2010-01":"2010-12"].sum()[["s00", "s01"]], latest
        )
        np.testing.assert_allclose(release.estimate.eval("s00 + s01"), release.estimate["all"])
    models = pd.read_csv(io.StringIO(command("export", tmp_path, "models").out))
    assert set(models.policy) == {"frozen"}
    assert command("export", tmp_path, "previous").out.splitlines()[1].startswith("2011-06/r1,")
