"""What a materialisation shows. Users' text goes in tables and plain text, never in Markdown."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from trueup.assets.plot import plot
from trueup.confidentiality import Disclosure
from trueup.plotting import Chart, Layer
from trueup.project.delivery import INPUTS
from trueup.stages.data.tables import TableSpec
from trueup.stages.release import GRAPH
from trueup.store.working import Output

_STYLES = {
    "aggregates": "statistic",
    "adjusted": "adjusted",
    "post_adjusted": "adjusted",
    "surprises": "statistic",
}
_PLOT_WIDTH = 480
_PREVIEW_ROWS = 6


def describe(output: Output, ancestry: Mapping[str, Output]) -> dict[str, Any]:
    """Give an output's counts, settings, input hashes, column lineage, preview and plot."""
    spec = GRAPH.nodes[output.name].tables[0]
    table = output.tables[spec.name]
    outputs = {**ancestry, output.name: output}
    kinds = [output.name] if output.name in INPUTS else [it for it in INPUTS if it in outputs]
    files = pd.concat([outputs[kind].tables[f"{kind}_file"] for kind in kinds])
    hashes = dict(zip(files["name"], files["sha256"], strict=True))
    metadata: dict[str, Any] = {
        "release": output.release,
        "dagster/partition_row_count": len(table),
        "rows": dg.MetadataValue.json({name: len(rows) for name, rows in output.tables.items()}),
        "settings": dg.MetadataValue.json(output.settings),
        "input hashes": dg.MetadataValue.json(hashes),
        "made from": dg.MetadataValue.json(output.lineage),
        "dagster/column_schema": dg.TableSchema(
            [dg.TableColumn(str(name), str(kind)) for name, kind in table.dtypes.items()]
        ),
        "dagster/column_lineage": _column_lineage(spec, table.columns),
    }
    # A table that failed a blocking check may have any shape, and its blanks may be unmarked.
    if table.empty or len(output.broken_promises()):
        return metadata
    if output.name == "aggregates":
        rows, label = table, "The number of parts in each total"
        values = table.groupby("total").size()
        periods = []
    else:
        known = {it: own for out in outputs.values() for it, own in out.tables.items()}
        # An estimate of a blank stays out, even if it is published.
        disclosure = Disclosure.of(
            {it: known[it] for it in known.keys() - {"published", "reconciled"}}
        )
        shown_as = replace(spec, public=False, cells="own cell") if spec.public else spec
        rows = shown_as.shown(table.rename(columns={"part": "series"}), disclosure)
        column = (spec.public and spec.figure) or (
            "effect" if output.name == "surprises" else "value"
        )
        if output.name == "protected" or rows[column].isna().all():
            return metadata
        series = rows[column].abs().groupby(rows["series"]).max().idxmax()
        rows = rows[rows["series"] == series].sort_values("period")
        label = f"{series}, {rows['period'].min()} to {rows['period'].max()}"
        periods = rows["period"].tolist()
        values, rows = rows[column], rows.dropna(subset=column)
    line = Layer.over_time(_STYLES.get(output.name, "estimate"), np.asarray(values, dtype=float))
    shown = {
        "preview": _preview(rows.tail(_PREVIEW_ROWS)),
        "plot of": dg.MetadataValue.text(label),
        "plot": dg.MetadataValue.md(plot(Chart(label, [line], periods, _PLOT_WIDTH))),
    }
    return shown | metadata


def _column_lineage(spec: TableSpec, columns: Iterable[str]) -> dg.TableColumnLineage:
    """Trace a table's columns. Those of an input come from its file, and so from no asset."""
    keys = {name: f"estimates.{name}" for name in ("series", "period") if spec.lineage}
    sources = {"*": "", **keys, **spec.lineage}
    pairs = {it: [s.split(".") for s in sources.get(it, sources["*"]).split()] for it in columns}
    return dg.TableColumnLineage(
        {it: [dg.TableColumnDep(dg.AssetKey(a), c) for a, c in own] for it, own in pairs.items()}
    )


def _preview(rows: pd.DataFrame) -> dg.TableMetadataValue:
    return dg.MetadataValue.table(
        [
            dg.TableRecord({str(name): _cell(cell) for name, cell in row.items()})
            for row in rows.to_dict("records")
        ]
    )


def _cell(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.7g}" if isinstance(cell, float) else str(cell)
