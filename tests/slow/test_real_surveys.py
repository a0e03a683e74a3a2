"""Real surveys go through `trueup run` with no settings, and are judged from the CSV alone."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from trueup.audit.stored import Stored
from trueup.store.revisions import find_revision

REAL = Path(__file__).parents[3] / "shared" / "data" / "real"
RELEASES = {
    "abs_retail": "2023-03",
    "belgium_swiss_quarterly": "2021-Q4",
    "france_monthly": "2022-04",
    "italy_gdp": "2019-Q4",
    "us_retail": "2022-11",
    "us_wholesale": "2022-11",
}


def read(path):
    return pd.read_csv(path, dtype=dict.fromkeys(["series", "period", "total", "part"], str))


def assert_benchmarks_met(published, benchmarks):
    years = published.groupby(["series", published["period"].str[:4]])["estimate"]
    wanted = benchmarks.dropna(subset="value").set_index(["series", "period"])["value"]
    whole = (years.count() == years.size()).loc[wanted.index].to_numpy()  # None is withheld.
    assert whole.mean() > 0.99
    np.testing.assert_allclose(years.sum().loc[wanted.index][whole], wanted[whole], rtol=1e-9)


def assert_parts_add_up(wide, aggregates):
    aggregates = aggregates.assign(by=aggregates.get("by", ""), weight=aggregates.get("weight", 1))
    gaps = pd.concat(
        (wide[parts["part"]] @ parts["weight"].to_numpy() - wide[total]) / wide[total]
        for (total, _), parts in aggregates.groupby(["total", "by"], dropna=False)
    )
    assert gaps.notna().mean() > 0.8
    assert gaps.abs().max() < 1e-9


@pytest.mark.skipif(not REAL.is_dir(), reason="The real surveys are not beside the repository.")
@pytest.mark.parametrize("name", RELEASES)
def test_a_real_survey_is_published_and_keeps_every_promise(command, tmp_path, name):
    for path in (REAL / name).iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    status, _, err = command("run", tmp_path)
    assert status == 0, err
    published = read(find_revision(tmp_path, RELEASES[name]).figures)
    both = read(tmp_path / "estimates.csv").merge(published, on=["series", "period"], how="left")
    withheld = Stored.read(find_revision(tmp_path)).tables["suppressions"]
    both = both.merge(withheld[["series", "period", "reason"]], "left", ["series", "period"])
    for column in ("estimate", "seasonally_adjusted"):
        assert both[column].isna().equals(both["value"].isna() | both["reason"].eq("partner"))
        if (tmp_path / "aggregates.csv").exists():
            wide = published.pivot(index="period", columns="series", values=column)
            assert_parts_add_up(wide, read(tmp_path / "aggregates.csv"))
    if (tmp_path / "benchmarks.csv").exists():
        assert_benchmarks_met(published, read(tmp_path / "benchmarks.csv"))
