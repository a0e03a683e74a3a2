"""Every command works, or is refused in words, whichever optional inputs a project has."""

from itertools import product

import pandas as pd
import pytest

from trueup.data import labour
from trueup.studies import STUDIES

# Each of the design's files is tried alone, and then all at once.
DESIGNS = [(), ("rotation_groups",), ("design_covariances",), ("compositions",)]
DESIGNS.append(sum(DESIGNS, ()))
QUICK = "[model]\nseasonal = 'none'\ncalendar = false\noutliers = false\n"


def inputs():
    groups = labour.simulate(26, seed=0)[0]
    estimates = groups.groupby(["series", "period"], as_index=False).value.mean()
    estimates["se"] = 0.02 * estimates.value
    annual = estimates[estimates.period < "2012"].assign(period=lambda it: it.period.str[:4])
    covariances = estimates[["series", "period"]].assign(lag=0, covariance=estimates.se**2)
    return {
        "estimates": estimates,
        "benchmarks": (1.01 * annual.groupby(["series", "period"]).value.sum()).reset_index(),
        "aggregates": pd.DataFrame({"total": "all", "part": labour.PARTS}),
        "rotation_groups": groups,
        "design_covariances": covariances,
        "compositions": pd.DataFrame({"composition": "status", "part": labour.PARTS}),
    }


CASES = [(*b, *a) for b, a in product([(), ("benchmarks",)], [(), ("aggregates",)])]
CASES += [(*CASES[at % 4], *design) for at, design in enumerate(DESIGNS[1:])]


@pytest.mark.parametrize("optional", CASES, ids="+".join)
def test_every_command_runs(command, tmp_path, optional):
    (tmp_path / "trueup.toml").write_text(QUICK)
    for name, table in inputs().items():
        if name in ("estimates", *optional):
            table.to_csv(tmp_path / f"{name}.csv", index=False)
            assert command("read", tmp_path / f"{name}.csv").status == 0
    for words in (
        "run --release 2012-01",
        "run --set approval.required=true",
        "approve --by Ada --reason Read",
        "diff 2012-01 2012-02",
        "diff 2012-02 2012-01 --json",
        "explain employed 2012-02",
        f"export published --to {tmp_path.as_posix()}/p.sdmx.csv",
        "export benchmark_fit",
        "verify",
        "clean",
    ):
        name, *rest = words.split()
        finished = command(name, tmp_path, *rest)
        assert finished.status == 0, (words, finished.err)
    assert command("sql", tmp_path, "FROM benchmarks, aggregates").status == 0
    for study in STUDIES:
        finished = command("study", study, tmp_path)
        assert finished.status == 0 or (finished.status, finished.err.count("Error: ")) == (2, 1)
