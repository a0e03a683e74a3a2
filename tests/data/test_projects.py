import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from trueup import inputs
from trueup.data import demo_truth, write_demo, write_template
from trueup.settings import Settings


def tables_in(folder):
    tables = {
        kind: inputs.load(kind, (folder / f"{kind}.csv").read_bytes(), kind)
        for kind in ("estimates", "benchmarks", "aggregates")
    }
    inputs.cross_check(tables)
    return tables


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    write_demo(folder)
    return tables_in(folder)


@pytest.fixture(scope="module")
def truth():
    return wide(pd.DataFrame(demo_truth()))


def test_the_demo_has_late_benchmarks_missing_errors_and_suppressed_cells(demo):
    values, se = wide(demo["estimates"]), wide(demo["estimates"], "se")
    assert values.shape == (126, 40)
    assert values.isna().sum().sum() == 12
    assert se.dropna(how="all").index[0] == "2019-01"
    assert (values.index[-1], demo["benchmarks"]["period"].max()) == ("2024-06", "2022")


def test_the_truth_the_estimates_and_the_benchmarks_add_up_both_ways(demo, truth):
    for table in (truth, wide(demo["estimates"]).dropna(), wide(demo["benchmarks"])):
        for (total, _), parts in demo["aggregates"].groupby(["total", "by"])["part"]:
            np.testing.assert_allclose(table[parts].sum(axis=1), table[total], rtol=1e-12)


def test_the_demos_errors_are_as_large_as_stated_autocorrelated_and_biased_low(demo, truth):
    cells = [name for name in truth if "all" not in name]
    values = wide(demo["estimates"])[cells]
    error = np.log(values / truth[cells])
    z = (error - error.mean()) / (wide(demo["estimates"], "se")[cells] / values).mean()
    assert error.mean().mean() == pytest.approx(-0.04, abs=0.01)
    assert z.std().mean() == pytest.approx(1, abs=0.1)
    assert z.apply(pd.Series.autocorr).mean() == pytest.approx(0.7, abs=0.06)


def test_the_demos_benchmarks_miss_the_truth_by_their_standard_errors(demo, truth):
    annual = truth.groupby(truth.index.str[:4]).sum()
    z = (wide(demo["benchmarks"]) - annual) / wide(demo["benchmarks"], "se")
    assert np.sqrt((z**2).mean().mean()) == pytest.approx(1, abs=0.15)


def test_the_template_loads_and_its_commented_settings_are_the_defaults(tmp_path):
    write_template(tmp_path)
    assert tables_in(tmp_path)["estimates"]["series"].nunique() == 3
    text = (tmp_path / "trueup.toml").read_text(encoding="utf-8")
    usual = Settings.parse(
        {"approval": {"required": "surprises"}, "revision": {"models": "re-estimate"}}
    ).model_dump()
    assert Settings.parse(tomllib.loads(text)).model_dump() == usual
    shown = tomllib.loads(re.sub(r"^#(?=\S)", "", text, flags=re.MULTILINE))
    assert Settings.parse(shown).standard_errors.for_series("food").form == "constant-cv"
    del shown["standard_errors"]["series"]
    # A schedule has no default day, so its day and zone are examples too.
    assert Settings.parse(shown).schedule.day == shown["schedule"].pop("day")
    del shown["schedule"]["timezone"], shown["model"]["holidays"]
    del shown["publish"]["round_to"], shown["revision"]["window"]  # Nor have these any default.
    paths = shown.pop("inputs")
    assert paths == {kind: Settings().inputs.path(kind) for kind in paths}
    assert Settings.parse(shown).model_dump() == usual


@pytest.mark.parametrize("write", [write_demo, write_template])
def test_writing_again_is_harmless_but_a_different_file_stops_everything(write, tmp_path):
    write(tmp_path)
    write(tmp_path)
    (tmp_path / "trueup.toml").write_text("mine")
    (tmp_path / "estimates.csv").unlink()
    with pytest.raises(FileExistsError, match=r"trueup\.toml"):
        write(tmp_path)
    assert (tmp_path / "trueup.toml").read_text() == "mine"
    assert not (tmp_path / "estimates.csv").exists()
