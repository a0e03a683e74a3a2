"""`trueup demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from trueup.cli.options import Folder
from trueup.cli.printing import note, shown
from trueup.cli.run import run
from trueup.cli.workbook import workbook


class DemoSurvey(StrEnum):
    """The surveys that can be simulated."""

    BUSINESS = "business"
    LABOUR = "labour"


def demo(
    folder: Folder = Path("demo"),
    survey: Annotated[
        DemoSurvey, typer.Option(help="Turnover by region and industry, or a rotating panel.")
    ] = DemoSurvey.BUSINESS,
) -> None:
    """Write a simulated survey, and release it."""
    from trueup.data.projects import write_demo, write_labour_demo

    {DemoSurvey.BUSINESS: write_demo, DemoSurvey.LABOUR: write_labour_demo}[survey](folder)
    note(f"A simulated {survey.value} survey is in {shown(folder)}.")
    run(folder)
    workbook(folder)
