"""`trueup clean`, and how other commands keep it away."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

from trueup.cli.options import Folder
from trueup.cli.printing import say


def clean(folder: Folder) -> None:
    """Delete the working state and the history of runs. Releases and drafts are kept."""
    from trueup.project import require_folder
    from trueup.store.occupancy import clear_working_state

    require_folder(folder)
    size = clear_working_state(folder)
    say(f"Cleared {size / 1e6:,.1f} MB of working state. Releases and drafts are as they were.")


def occupying(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command hold its project's working state for as long as it lasts."""

    @wraps(command)
    def holding(folder: Path, **options: Any) -> None:
        from trueup.project import require_folder
        from trueup.store.occupancy import in_use

        require_folder(folder)
        with in_use(folder):
            command(folder, **options)

    return holding
