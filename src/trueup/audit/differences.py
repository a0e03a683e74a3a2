"""What differs between two releases' inputs, settings and software, without quoting any figure."""

from collections.abc import Iterable, Iterator

import pandas as pd

from trueup.audit.software import changed_versions
from trueup.settings.flat import PROCEDURAL
from trueup.stages.data.tables import Tables
from trueup.stages.release import GRAPH

INPUT_KEYS = {it.name: it.keys.split() for node in GRAPH.inputs for it in node.tables if it.keys}


def as_said(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Index an input by its keys, without the files and rows that it came from."""
    bare = table.drop(columns=["file", "row"], errors="ignore")
    if name == "aggregates":  # A part may be in a total twice, at different times.
        bare = bare.assign(by=bare["by"] + bare.get("from", ""), to=bare.get("to", ""))
        bare = bare.drop(columns="from", errors="ignore")
    return bare.set_index(INPUT_KEYS[name]).sort_index()


def input_changes(before: Tables, after: Tables, names: Iterable[str]) -> Iterator[str]:
    """Count the new, revised and removed rows of some inputs."""
    for name in names:
        if not (given := [tables[name] for tables in (before, after) if name in tables]):
            continue
        old, new = (as_said(tables.get(name, given[0].head(0)), name) for tables in (before, after))
        left, right = old.align(new, "inner", axis=0)
        left, right = left.align(right, "outer", axis=1)
        counts = {
            "new": len(new) - len(right),
            "revised": int(((left != right) & ~(left.isna() & right.isna())).any(axis=1).sum()),
            "removed": len(old) - len(left),
        }
        if any(counts.values()):
            yield f"{name}: " + ", ".join(
                f"{count:,} {what}" for what, count in counts.items() if count
            )


def setting_changes(before: Tables, after: Tables, *, methods_only: bool = False) -> Iterator[str]:
    """Give each changed setting's two values."""
    first, second = (
        dict(it["settings"][["name", "value"]].to_numpy().tolist()) for it in (before, after)
    )
    chosen = pd.concat([it["settings"].query("chosen")["name"] for it in (before, after)])
    skipped = (*PROCEDURAL, "inputs", "waivers") if methods_only else ()
    # A default that only one revision lists is a setting that the other's software did not have.
    for name in sorted(first.keys() & second.keys() | set(chosen)):
        if first.get(name) != second.get(name) and name.partition(".")[0] not in skipped:
            yield f"setting {name}: {first.get(name, 'unset')} -> {second.get(name, 'unset')}"


def software_changes(before: Tables, after: Tables) -> list[str]:
    """Name the versions that differ, among those that could change a figure."""
    old, new = (
        dict(it["versions"][["package", "version"]].to_numpy().tolist()) for it in (before, after)
    )
    return [f"version of {change}" for change in changed_versions(old, new)]
