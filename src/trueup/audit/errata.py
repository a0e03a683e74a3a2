"""What a revision says of the one that it replaces, and of changes in method since the last."""

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from trueup.audit.differences import INPUT_KEYS, input_changes, setting_changes, software_changes
from trueup.errors import InputError
from trueup.messages import amount
from trueup.stages.data.tables import KEYS, Tables
from trueup.store.database import open_database
from trueup.store.revisions import Revision, list_revisions, revision_before

_FIGURES = {"estimate": "estimate", "seasonally_adjusted": "adjusted figure"}


def history_entries(project: Path, release: str, tables: Tables) -> dict[str, str]:
    """Return a new revision's entries for its manifest. They quote only published figures."""
    entries = replaced_entry(project, release)
    if replaced := list_revisions(project, release):
        entries["changes"] = _against(replaced[-1], tables, _corrections)
    if last := revision_before(project, release):
        entries["method_changes"] = _against(last, tables, _method_changes)
    return entries


def replaced_entry(project: Path, release: str) -> dict[str, str]:
    """Return the entry that names the revision which a new one replaces, if there is any."""
    if not (revisions := list_revisions(project, release)):
        return {}
    replaced = revisions[-1]
    return {"replaces": replaced.name + (", which was withdrawn" if replaced.withdrawal else "")}


def erratum(manifest: Mapping[str, str]) -> list[str]:
    """Return the sentences that say which revision this one replaces, why, and what changed."""
    reason = manifest.get("reason", "")
    if "replaces" not in manifest:
        return [f"Note: {reason}"] if reason else []
    return [
        f"This revision replaces {manifest['replaces']}.",
        f"Reason: {reason}" if reason else "No reason was given.",
        *json.loads(manifest["changes"]),
    ]


def _against(earlier: Revision, after: Tables, tell: Callable[[Tables, Tables], list[str]]) -> str:
    """Return as JSON what there is to `tell` of the step from an earlier revision."""
    try:
        with open_database(earlier.database) as database:
            names = {"settings", "versions", "published", *INPUT_KEYS} & {*database.names()}
            before = {name: database.table(name) for name in names}
    except InputError:
        return json.dumps([f"{earlier.name} cannot be read, so what changed is not known."])
    return json.dumps(tell(before, after))


def _method_changes(before: Tables, after: Tables) -> list[str]:
    return _changes(before, after, ["aggregates"])


def _corrections(before: Tables, after: Tables) -> list[str]:
    changes = "; ".join(_changes(before, after, [*INPUT_KEYS]))
    return [*([f"What changed: {changes}."] if changes else []), *_revised(before, after)]


def _changes(before: Tables, after: Tables, inputs: list[str]) -> list[str]:
    return [
        *input_changes(before, after, inputs),
        *setting_changes(before, after, methods_only=True),
        *software_changes(before, after),
    ]


def _revised(before: Tables, after: Tables) -> Iterator[str]:
    both = before["published"].merge(after["published"], on=KEYS, suffixes=("_then", ""))
    for column, words in _FIGURES.items():
        rows = both.dropna(subset=[column, f"{column}_then"])
        sizes = (rows[column] - rows[f"{column}_then"]).abs()
        if not (revised := sizes > 1e-9 * rows[column].abs()).any():
            yield f"No {words} was revised."
            continue
        largest = rows.iloc[int(sizes.argmax())]
        then, now = (amount(largest[it], 6) for it in (f"{column}_then", column))
        yield (
            f"{int(revised.sum()):,} of {len(rows):,} {words}s were revised. The largest revision "
            f"is to {largest['series']} in {largest['period']}, from "
            f"{then} to {now}."
        )
