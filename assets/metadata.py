"""What a materialisation shows. Users' text goes in tables and plain text, never in Markdown."""

from collections.abc import Mapping
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from trueup.assets.columns import column_lineage
from trueup.assets.plot import plot
from trueup.delivery import INPUTS
from trueup.store.working import Output

_MAIN_TABLES = {"models": "signal"}
_FIGURES = {"published": "estimate", "shares": "share"}
_PREVIEW_ROWS = 6
_KEYS = ["series", "period"]


def describe(output: Output, ancestry: Mapping[str, Output]) -> dict[str, Any]:
    """Give an output's counts, settings, input hashes, column lineage, preview and plot."""
    table = output.tables[_MAIN_TABLES.get(output.name, output.name)]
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
        "dagster/column_lineage": column_lineage(output.name, table.columns),
    }
    # A table that failed a blocking check may have any shape, and its blanks may be unmarked.
    if table.empty or len(output.broken_promises()):
        return metadata
    if output.name == "aggregates":
        rows, label = table, "The number of parts in each total"
        values = table.groupby("total").size()
    else:
        table = table.rename(columns={"part": "series"})
        rows = table if output.name in INPUTS else _supplied(table, outputs)
        column = _FIGURES.get(output.name, "value")
        if rows[column].isna().all():
            return metadata
        series = rows[column].abs().groupby(rows["series"]).max().idxmax()
        periods = table.loc[table["series"] == series, ["period"]].sort_values("period")
        rows = periods.merge(rows[rows["series"] == series], on="period")[table.columns]
        values = periods.merge(rows, "left", "period")[column]
        label = f"{series}, {periods['period'].min()} to {periods['period'].max()}"
    shown = {
        "preview": _preview(rows.tail(_PREVIEW_ROWS)),
        "plot of": dg.MetadataValue.text(label),
        "plot": dg.MetadataValue.md(plot(np.asarray(values, dtype=float))),
    }
    return shown | metadata


def _supplied(table: pd.DataFrame, outputs: Mapping[str, Output]) -> pd.DataFrame:
    """Keep the cells for which the survey gave a figure: any other may be confidential."""
    given = outputs["estimates"].tables["estimates"]
    return table.merge(given.loc[given["value"].notna(), _KEYS], on=_KEYS)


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
