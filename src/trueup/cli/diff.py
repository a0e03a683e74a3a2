"""`trueup diff`."""

import json
from typing import Annotated

import typer

from trueup.cli.options import AsJson, Folder, Target, chosen_revision
from trueup.cli.printing import say
from trueup.cli.targets import require_free

LISTED = 10


def diff(
    folder: Folder,
    first: Annotated[str, typer.Argument(metavar="A", help="Such as 2022-10 or 2022-11/r1.")],
    second: Annotated[str, typer.Argument(metavar="B", help="The one to compare it with.")],
    to: Target = None,
    as_json: AsJson = False,
) -> None:
    """Show the revisions from one release to another, and what caused each."""
    from trueup.audit.diff import compare
    from trueup.audit.stored import Stored
    from trueup.cli.progress import Display
    from trueup.stages.execution.workers import Workers
    from trueup.store.exports import export_table

    require_free(to, folder)
    before, after = (Stored.read(chosen_revision(folder, name)) for name in (first, second))
    with Display() as display:
        display.started("recomputing")
        found = compare(before, after, Workers(None, display.advanced))
    if to:
        export_table(to, found.revisions)
    revised = found.revisions[found.revisions["revision"] != 0]
    revised = revised.sort_values("percent", key=abs, ascending=False, kind="stable")
    statistics, shares = found.statistics(), found.shares()
    if as_json:
        tables = {"statistics": statistics, "revisions": revised}
        plain = {
            name: it.astype(object).where(it.notna(), None).to_dict("records")
            for name, it in tables.items()
        }
        names = {"before": before.revision.name, "after": after.revision.name}
        say(
            json.dumps(
                {
                    **names,
                    "changes": found.changes,
                    "notes": found.notes,
                    "shares": shares,
                    **plain,
                },
                indent=2,
            )
        )
        return
    say(f"From {before.revision.name} to {after.revision.name}\n\nWhat changed")
    for line in (found.changes or ["nothing"]) + found.notes:
        say(f"  - {line}")
    if revised.empty:
        say("\nNo figure that both published was revised.")
        return
    say(
        "\nRevisions, in percent\n"
        + statistics.to_string(index=False, float_format="{:.3f}".format)
    )
    causes = ", ".join(f"{cause} {share:.0%}" for cause, share in shares.items())
    say(f"\nCauses of the estimates' revisions: {causes or 'there are none'}")
    for figure, rows in revised.groupby("figure"):
        used = rows.columns[((rows != 0) & (rows != "")).any()].drop("figure")
        say(f"\nLargest revisions: {str(figure).replace('_', ' ')}")
        say(rows[used].head(LISTED).to_string(index=False, float_format="{:.6g}".format))
