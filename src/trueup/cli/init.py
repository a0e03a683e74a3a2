"""`trueup init`."""

from trueup.cli.options import Folder
from trueup.cli.printing import quoted, say, shown


def init(folder: Folder) -> None:
    """Start a project from a commented template."""
    from trueup.data import write_template

    write_template(folder)
    say(f"Started a project in {shown(folder)}. Put your figures in its files, then:")
    say(f"  trueup run {quoted(folder)}")
