"""The closing words of a run: what was published, what warned, and where to look."""

import textwrap
from pathlib import Path

import pandas as pd

from trueup.audit.approval import draft_code
from trueup.audit.authorship import Authorship
from trueup.audit.errata import erratum
from trueup.audit.record import open_grave
from trueup.audit.withholding import Withholding
from trueup.cli.printing import complain, note, quoted, say, shown
from trueup.confidentiality import Disclosure, worded
from trueup.pipelines.launch import Outcome
from trueup.project import release_month
from trueup.store.publication import identity_of, manifest_of
from trueup.store.revisions import Revision, list_revisions
from trueup.store.working import WorkingState

_WIDTH = 100
_LONGEST_WARNING = 280


def report_success(folder: Path, outcome: Outcome, revision: Revision) -> None:
    """Sum up a run that ended in a revision, new or not."""
    tables = {name: table for output in outcome.outputs for name, table in output.tables.items()}
    checks = pd.concat([output.checks for output in outcome.outputs], ignore_index=True)
    checks = worded(checks, Disclosure.of(tables))
    published, failed = tables["published"], checks[~checks["passed"]]
    waived, warned = failed[failed["waiver"] != ""], failed[failed["waiver"] == ""]
    say()
    if revision.draft:
        state = "is held for" if outcome.new else "is unchanged, and still awaits"
        say(f"{revision.name} {state} approval. Nothing was published.")
    elif outcome.new:
        say(f"Published {revision.name}.")
    else:
        say(f"Nothing differs from {revision.name}, so no revision was made.")
    manifest = manifest_of(revision)
    said = erratum(manifest) if outcome.new else []
    if revision.draft:
        said += Authorship.of(manifest).sentences()
    for sentence in said:
        say(textwrap.fill(sentence, _WIDTH, initial_indent="  ", subsequent_indent="  "))
    for damaged in _replaced(folder, revision) if outcome.new else ():
        say(f"  {damaged.name} has the same figures, but a file of it is lost or altered.")
    say(
        f"  {published['series'].nunique():,} series from {published['period'].min()} to "
        f"{revision.release}, with {_count(len(tables['benchmarks']), 'benchmark')} and "
        f"{_count(tables['aggregates']['total'].nunique(), 'total')}."
    )
    say(f"  {_count(int(checks['passed'].sum()), 'check')} passed and {len(warned)} warned.")
    withholding = Withholding.of(tables["suppressions"])
    for sentence in withholding.sentences() if withholding else ():
        say(textwrap.fill(sentence, _WIDTH, initial_indent="  ", subsequent_indent="  "))
    if outcome.stale:
        say("  The input files have changed since the snapshot that --from reused.")
    if len(waived):
        say(f"\nWaived: {_count(len(waived), 'blocking check')} failed")
    for stage, name, reason in waived[["stage", "name", "waiver"]].to_numpy():
        say(_item(f"{stage}, {name}: {reason}"))
    if len(warned):
        say("\nWarnings")
    for stage, name, message in warned[["stage", "name", "message"]].to_numpy():
        say(_item(f"{stage}, {name}: {textwrap.shorten(message, _LONGEST_WARNING)}"))
    say()
    say(f"Report    {shown(revision.report)}")
    say(f"Figures   {shown(revision.figures)}")
    say(f"Tables    trueup export {quoted(folder)} contents --release {revision.name}")
    say(f"Runs      trueup ui {quoted(folder)}")
    if revision.draft:
        which = f"--release {revision.release} --draft {draft_code(revision)}"
        why = " --reason TEXT" if len(open_grave(tables)) else ""
        say(f"Approve   trueup approve {quoted(folder)} {which} --by NAME{why}")


def report_failure(folder: Path, outcome: Outcome) -> None:
    """Say which check or stage stopped a run."""
    if outcome.error:
        complain(outcome.error)
    for output in outcome.outputs:
        broken = output.broken_promises()
        if len(broken):
            complain(f"{output.name} failed {_count(len(broken), 'blocking check')}.")
            for name, message in broken[["name", "message"]].to_numpy():
                note(_item(f"{name}: {message}"))
            path = WorkingState(folder, release_month(output.release)).path(output.name, output.key)
            note(f"Its tables, and all its check_failures, are in {shown(path)}")
    note(f"Nothing was published. For the run's log: trueup ui {quoted(folder)}")


def _replaced(folder: Path, revision: Revision) -> list[Revision]:
    """Return the revision before a new one if it does not differ, and so must be damaged."""
    return [
        found
        for found in list_revisions(folder, revision.release)
        if found.number + 1 == revision.number
        and not found.withdrawal
        and identity_of(found) == identity_of(revision)
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _item(text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
    )
