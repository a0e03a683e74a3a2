"""What the functions share: cleaning their arguments, and the shape of a result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from trueup import inputs
from trueup.confidentiality import Disclosure, worded
from trueup.delivery import settle, with_design
from trueup.errors import InputError
from trueup.inputs.kinds import design
from trueup.inputs.layouts import columns
from trueup.settings import Settings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.stages.data.remarks import remarks_table
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers

Section = Mapping[str, Any] | None
FIGURES = ["series", "period", "value", "se"]


@dataclass(frozen=True, eq=False)
class Result:
    """`table` has `series, period, value, se`. `remarks` lists fallbacks and oddities.

    A further table that a release also stores has the same name here as there.
    """

    table: pd.DataFrame
    remarks: pd.DataFrame


def configure(threads: int | None, /, **sections: Section) -> tuple[Settings, Workers]:
    given = {name: section for name, section in sections.items() if section is not None}
    if threads is not None:
        given["run"] = {**given.get("run", {}), "threads": threads}
    settings = Settings.parse(given)
    return settings, Workers.of(settings.run)


def cleaned(
    estimates: pd.DataFrame | None,
    benchmarks: pd.DataFrame | None = None,
    aggregates: pd.DataFrame | None = None,
    benchmark: BenchmarkSettings | None = None,
    **described: pd.DataFrame | None,
) -> dict[str, pd.DataFrame]:
    if estimates is not None:
        tables = {"estimates": inputs.clean("estimates", estimates, "estimates")}
    elif described.get("rotation_groups") is not None:
        tables = {"estimates": inputs.empty("estimates")}
    else:
        raise InputError("estimates is missing. Give a DataFrame of series, period and value.")
    optional: dict[inputs.Kind, pd.DataFrame | None] = {
        "benchmarks": benchmarks,
        "aggregates": aggregates,
    }
    for kind, frame in optional.items():
        tables[kind] = inputs.empty(kind) if frame is None else inputs.clean(kind, frame, kind)
    checked = {
        kind: design.CHECKS[kind](columns.from_frame(frame, design.LAYOUTS[kind], kind))
        for kind, frame in described.items()
        if frame is not None
    }
    tables, remarks = settle(with_design(tables, checked), None, benchmark or BenchmarkSettings())
    return tables | {f"{kind}_remarks": remarks_table(it) for kind, it in remarks.items() if it}


def withheld(table: pd.DataFrame) -> pd.DataFrame:
    figures = table.select_dtypes(float).mask(table["blank"], axis=0)
    return table.assign(**{str(name): column for name, column in figures.items()})


def all_remarks(tables: Tables) -> pd.DataFrame:
    found = [table for name, table in tables.items() if name.endswith("_remarks")]
    remarks = worded(pd.concat(found, ignore_index=True), Disclosure.of(tables, final=True))
    return remarks.drop(columns="quotes")
