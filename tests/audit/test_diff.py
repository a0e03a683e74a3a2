import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from simulated import survey

import trueup
from trueup.audit.diff import CAUSES, compare
from trueup.audit.software import installed_versions
from trueup.audit.stored import Stored
from trueup.stages.execution.workers import Workers
from trueup.store.revisions import Revision

ESTIMATES, BENCHMARKS, _ = survey(0, count=2, length=84, late=1)
SUM = pd.DataFrame({"total": "all", "part": ["s00", "s01"]})


def stored(month="2011-05", years="2009", method="two-step", **versions):
    given = ESTIMATES[ESTIMATES.period <= month], BENCHMARKS[BENCHMARKS.period <= years], SUM
    record = {
        "settings": pd.DataFrame(
            {"name": ["benchmark.method"], "value": json.dumps(method), "chosen": True}
        ),
        "versions": pd.DataFrame(
            (installed_versions() | versions).items(), columns=["package", "version"]
        ),
    }
    tables = trueup.release(*given, benchmark={"method": method}).tables
    return Stored(Revision(month, 1, Path()), {**tables, **record}, {})


@pytest.fixture(scope="module")
def first():
    return stored()


@pytest.mark.parametrize(
    ("change", "causes", "said"),
    [
        ({"years": "2010"}, {"benchmarks"}, "benchmarks: 2 new"),
        ({"method": "denton"}, {"settings"}, 'setting benchmark.method: "two-step" -> "denton"'),
        ({"month": "2011-08"}, {"survey", "models"}, "estimates: 6 new"),
    ],
)
def test_a_single_change_takes_the_whole_revision(first, change, causes, said):
    found = compare(first, stored(**change), Workers())
    assert set(found.shares()) == causes
    np.testing.assert_allclose(
        found.revisions[list(causes)].sum(axis=1), found.revisions.revision, atol=1e-12
    )
    assert said in found.changes


def test_each_part_is_the_difference_between_two_real_releases(first):
    steps = [stored("2011-08"), stored("2011-08", "2010"), stored("2011-08", "2010", "denton")]
    rows = compare(first, steps[-1], Workers()).revisions.query("figure == 'estimate'")
    figures = [
        it.tables["published"].query("period <= '2011-05'").estimate for it in (first, *steps)
    ]
    parts = [rows.survey + rows.models, rows.benchmarks, rows.settings]
    np.testing.assert_allclose(parts, np.diff(figures, axis=0), atol=1e-10)
    np.testing.assert_allclose(rows[list(CAUSES)].sum(axis=1), rows.revision, atol=1e-12)


def test_what_older_software_did_differently_is_put_down_to_it():
    old = stored(trueup="0.0")
    old.tables["published"]["estimate"] += 0.5
    rows = compare(old, stored(years="2010"), Workers()).revisions.query("figure == 'estimate'")
    np.testing.assert_allclose(rows.software, -0.5)


def test_the_command_attributes_a_revised_benchmark(command, released):
    benchmarks = pd.read_csv(released / "benchmarks.csv")
    benchmarks.loc[1, "value"] = round(benchmarks.value[1] * 1.01, 1)
    benchmarks.to_csv(released / "benchmarks.csv", index=False)
    assert command("run", released).status == 0
    (release,) = (folder.name for folder in (released / "releases").iterdir())
    names = released, f"{release}/r1", release
    assert "revisions: benchmarks 100%" in command("diff", *names).out
    found = json.loads(command("diff", *names, "--json").out)
    assert "benchmarks: 1 revised" in found["changes"]
    assert all(row["benchmarks"] == row["revision"] != 0 for row in found["revisions"])


def test_a_setting_that_older_software_lacked_is_listed_only_if_it_was_chosen(first):
    added = pd.DataFrame(
        {"name": ["shares.zeros", "inputs.estimates.dash"], "value": ['"half"', '"zero"']}
    ).assign(chosen=[False, True])
    settings = pd.concat([first.tables["settings"], added])
    later = Stored(first.revision, first.tables | {"settings": settings}, {})
    assert compare(first, later, Workers()).changes == [
        'setting inputs.estimates.dash: unset -> "zero"'
    ]
