"""`trueup demo`."""

from pathlib import Path

from trueup.cli.options import Folder
from trueup.cli.printing import note, shown
from trueup.cli.run import run


def demo(folder: Folder = Path("demo")) -> None:
    """Write a simulated survey, and release it."""
    from trueup.data import write_demo

    write_demo(folder)
    note(f"A simulated business survey is in {shown(folder)}.")
    run(folder)
