import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from trueup.audit.explain import explain
from trueup.audit.stored import Stored
from trueup.store.revisions import find_revision


def test_every_series_steps_sum_to_its_published_figures(released):
    stored = Stored.read(find_revision(released))
    published = pd.read_csv(stored.revision.figures)
    for row in published.groupby("series").nth([0, 13, -1]).itertuples():
        found = explain(stored, row.series, row.period)
        changes = [[step.change for step in steps] for steps in (found.steps, found.adjustment)]
        assert sum(changes[0]) == pytest.approx(row.estimate, rel=1e-15)
        assert sum(map(sum, changes)) == pytest.approx(row.seasonally_adjusted, rel=1e-15)


def test_the_path_names_the_input_row_the_benchmark_and_the_total(command, released):
    given, benchmark = (
        pd.read_csv(released / "estimates.csv"),
        pd.read_csv(released / "benchmarks.csv").iloc[0],
    )
    line = given.index[
        given.series.eq(benchmark.series) & given.period.str.startswith(str(benchmark.period))
    ][2]
    cell = benchmark.series, given.period[line]
    steps = {
        it["stage"]: it
        for it in json.loads(command("explain", released, *cell, "--json").out)["steps"]
    }
    assert steps["estimates"]["value"] == given.value[line]
    assert f"estimates.csv row {line + 2}" in steps["estimates"]["reason"]
    assert f"for {benchmark.period} (benchmarks.csv row 2)" in steps["benchmarked"]["reason"]
    assert pd.read_csv(released / "aggregates.csv").total[0] in steps["reconciled"]["reason"]
    assert "= seasonally adjusted" in command("explain", find_revision(released).folder, *cell).out


def test_nothing_is_told_of_a_blank_cell(released):
    stored = Stored.read(find_revision(released))
    published = stored.tables["published"].copy()
    published.iloc[5, 2:-1] = np.nan
    found = explain(
        replace(stored, tables=stored.tables | {"published": published}), *published.iloc[5, :2]
    )
    assert found.steps == found.adjustment == []
    assert set(found.published.values()) == {None}


def test_an_unknown_series_or_period_is_refused(command, released):
    name = pd.read_csv(released / "estimates.csv").series[0]
    for cell, message in (
        ((f"{name}x", "2020-01"), "Did you mean"),
        ((name, "1900-01"), "Choose one from"),
    ):
        finished = command("explain", released, *cell)
        assert (finished.status, message in finished.err) == (2, True)
