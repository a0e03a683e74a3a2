"""`trueup explain`."""

import json
import textwrap
from dataclasses import asdict
from typing import Annotated

import typer

from trueup.cli.options import AsJson, Confidential, Folder, Release, chosen_revision
from trueup.cli.printing import say


def explain(
    folder: Folder,
    series: Annotated[str, typer.Argument(metavar="SERIES", help="A series, or a rate.")],
    period: Annotated[str, typer.Argument(metavar="PERIOD", help="Such as 2022-03.")],
    release: Release = None,
    as_json: AsJson = False,
    confidential: Confidential = False,
) -> None:
    """Trace one figure from its input row, through each stage, to publication."""
    from trueup.audit.explain import explain as trace
    from trueup.audit.stored import Stored

    found = trace(
        Stored.read(chosen_revision(folder, release)), series, period, confidential=confidential
    )
    if as_json:
        say(json.dumps(asdict(found), indent=2, allow_nan=False))
        return
    say(f"{series} in {period}, as published in {found.revision}\n")
    if not found.steps:
        say(textwrap.fill(" ".join(found.remarks) or "The cell is blank: it has no figure.", 96))
        return
    say(f"{'':<15}{'change':>20}{'value':>20}{'standard error':>16}")
    paths = {"estimate": found.steps, "seasonally adjusted": found.adjustment, "share": found.share}
    for title, steps in paths.items():
        for step in steps:
            se = "" if step.se is None else f"{step.se:.4g}"
            say(f"{step.stage:<15}{step.change:>+20.10g}{step.value:>20.10g}{se:>16}")
            say(textwrap.fill(step.reason, 96, initial_indent="    ", subsequent_indent="    "))
        if steps:
            say(f"= {title:<33}{steps[-1].value:>20.10g}\n")
    if found.flags:
        say(f"Flags: {', '.join(found.flags)}")
    for remark in found.remarks:
        say(f"Remark: {remark}")
