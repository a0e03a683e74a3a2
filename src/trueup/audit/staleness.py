"""Refuse to publish what the project's files no longer say."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from trueup.audit.authorship import Authorship
from trueup.audit.stored import Stored
from trueup.confidentiality import Disclosure
from trueup.errors import InputError
from trueup.inputs import load
from trueup.inputs.snapshots import take_snapshot
from trueup.project import SETTINGS_FILE, Project
from trueup.project.delivery import DESIGN, INPUTS
from trueup.settings.flat import differences
from trueup.stages.data.tables import KEYS, Tables
from trueup.store.fingerprints import fingerprint_tables

_MARKED = ("estimates", "benchmarks", "covariates")
_CONTRIBUTORS = ["contributors", "largest", "second"]


def understood_inputs(tables: Tables) -> str:
    """Hash what the inputs say, whatever their files' names, spelling and order of rows."""
    said = {kind: tables[kind].drop(columns=["file", "row"]) for kind in INPUTS}
    said |= {name: tables[name] for name in DESIGN if name in tables}
    return fingerprint_tables({kind: t.sort_values(list(t.columns)) for kind, t in said.items()})


def require_current_draft(folder: Path, draft: Stored) -> None:
    """Refuse a draft unless a run with its overrides would still start from the same things."""
    today, name = Project.open(folder), draft.revision.name
    overrides = Authorship.of(draft.manifest).overrides
    changed = differences(draft.settings, today.settings).keys() - overrides.keys()
    # Where the files lie and how they are read matter only through what they say.
    if methods := sorted(key for key in changed if not key.startswith(("inputs.", "waivers."))):
        raise InputError(
            f"{SETTINGS_FILE} has changed {methods[0]} since {name} was made. Run the release "
            "again."
        )
    settings = draft.settings
    if not any(key.startswith("inputs.") for key in overrides):
        settings = settings.model_copy(update={"inputs": today.settings.inputs})
    project = replace(today, settings=settings)
    files = project.changed_files(draft.tables["input_files"])
    if not files and settings.inputs == draft.settings.inputs:
        return
    if understood_inputs(project.deliver(draft.revision.release).tables) != understood_inputs(
        draft.tables
    ):
        raise InputError(
            f"{', '.join(files) or SETTINGS_FILE} changed since {name} was made. Run the release "
            "again, and approve the new draft."
        )


def require_no_new_secrets(project: Project, release: str, tables: Tables) -> None:
    """Refuse figures from a stored snapshot if today's files could make any of them secret."""
    today = Project.open(project.folder)
    rules = today.settings.disclosure
    if rules == project.file_settings().disclosure:
        rules = project.settings.disclosure
    elif rules != project.settings.disclosure:
        raise _newly_secret(f"{SETTINGS_FILE} has other disclosure settings", release)
    if today.settings.inputs == project.file_settings().inputs:
        today = project
    if not (files := today.changed_files(tables["input_files"])):
        return
    then = {name: tables[name] for name in (*INPUTS, *DESIGN) if name in tables}
    now = _readable_today(today, release, then)
    known = pd.concat([Disclosure.of(then).withheld, tables["suppressions"][KEYS]])
    marked = Disclosure.of(now).withheld
    new = marked[~marked.set_index(KEYS).index.isin(known.set_index(KEYS).index)]
    if len(new):
        series, period = new.iloc[0]
        raise _newly_secret(f"{', '.join(files)} now withholds {series} for {period}", release)
    if secret := _covariates(now, confidential=True) & _covariates(then, confidential=False):
        series, covariate = min(secret)
        raise _newly_secret(f"{', '.join(files)} now withholds {covariate} of {series}", release)
    if rules.rules is not None and _contributors(now) != _contributors(then):
        raise _newly_secret(f"{', '.join(files)} now gives other contributors", release)


def _readable_today(today: Project, release: str, then: Tables) -> Tables:
    """Read the inputs, or else each that can be read alone. One that cannot marks nothing new."""
    with suppress(InputError):
        return today.deliver(release).tables
    given, tables = today.settings.inputs, dict(then)
    for kind in _MARKED:
        with suppress(InputError):
            if file := take_snapshot(today.folder, kind, given.path(kind)):
                rows = load(kind, file.content, file.name, getattr(given, kind))
                if len(rows := rows[rows["period"] <= release]):
                    tables[kind] = rows
    return tables


def _covariates(tables: Tables, *, confidential: bool) -> set[tuple[str, str]]:
    """Name the covariates that are confidential, or those that are not, with their series."""
    if "covariates" not in tables:
        return set()
    rows = tables["covariates"][tables["covariates"]["confidential"] == confidential]
    return set(zip(rows["series"], rows["covariate"], strict=True))


def _contributors(tables: Tables) -> str:
    """Hash all that the rules of disclosure go by."""
    found = {"estimates": tables["estimates"].filter([*KEYS, "value", *_CONTRIBUTORS])}
    found |= {name: tables[name] for name in ("largest_units",) if name in tables}
    return fingerprint_tables({name: it.sort_values([*it.columns]) for name, it in found.items()})


def _newly_secret(cause: str, release: str) -> InputError:
    return InputError(
        f"{cause}, so the stored snapshot of {release} could give a secret away. Launch the "
        "release afresh."
    )
