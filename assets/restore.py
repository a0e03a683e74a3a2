"""Take a revision's record apart again, into the settings and outputs that made it."""

from typing import Any

import pandas as pd

from trueup.assets.lineage import VERSION, sections_of
from trueup.audit.stored import chosen_settings
from trueup.project.delivery import FILES, INPUTS
from trueup.settings import Settings
from trueup.stages.graph import Stage
from trueup.stages.release import GRAPH
from trueup.store.database import open_database
from trueup.store.privacy import Readers
from trueup.store.revisions import Revision
from trueup.store.working import Output, WorkingState


def revision_settings(revision: Revision) -> tuple[dict[str, Any], bytes | None]:
    """Return the settings that were chosen for a revision, and the bytes of its `trueup.toml`."""
    with open_database(revision.database) as database:
        rows, files = database.table("settings"), database.table("input_files")
    given = chosen_settings(rows)
    return given, next(map(bytes, files.loc[files["kind"] == "settings", "content"]), None)


def restore_outputs(revision: Revision, state: WorkingState) -> dict[str, str]:
    """Put a revision's outputs back in the working state, and return their keys.

    No stage builds on what another version of trueup made, so of its revision only the inputs are.
    """
    settings = Settings.parse(revision_settings(revision)[0], revision.name)
    with open_database(revision.database) as database:
        stored = {name: database.table(name) for name in database.names()}
    version = stored["versions"].set_index("package")["version"]["trueup"]

    def rows(table: str, name: str) -> pd.DataFrame:
        return stored[table][stored[table]["stage"] == name].reset_index(drop=True)

    files = stored["input_files"]
    outputs: dict[str, Output] = {}
    for name in GRAPH.nodes if version == VERSION else INPUTS:
        node = GRAPH.nodes[name]
        needs = GRAPH.needs(node) if isinstance(node, Stage) else list(outputs)
        lineage = {need: outputs[need].key for need in needs}
        for need in needs:
            lineage |= outputs[need].lineage
        tables = {title: stored[title] for title in rows("contents", name)["name"]}
        tables[f"{name}_remarks"] = rows("remarks", name).drop(columns="stage")
        if name in INPUTS:
            tables[f"{name}_file"] = files[files["kind"].isin(FILES[name])].reset_index(drop=True)
        verdicts = rows("checks", name), rows("check_failures", name)
        used = sections_of(settings, node.sections)
        outputs[name] = Output(name, revision.release, tables, *verdicts, used, lineage, version)
    # The estimates go last, so that an interrupted restoration is not taken for a whole one.
    for output in reversed(outputs.values()):
        state.save(output, f"r{revision.number}", Readers.of([revision.database]))
    return {name: output.key for name, output in outputs.items()}
