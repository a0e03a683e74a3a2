"""A stored revision or draft, opened as a release in memory."""

from os import PathLike
from pathlib import Path

from trueup.api.releases import Released, released
from trueup.audit.stored import Stored
from trueup.store.revisions import find_revision


def load(folder: str | PathLike[str], release: str | None = None) -> Released:
    """Open a stored revision or draft.

    Parameters
    ----------
    folder : path
        A project's folder, or one revision's.
    release : str, optional
        `2022-11`, `2022-11/r1` or `2022-11/draft`. By default, the latest that is not withdrawn.

    Returns
    -------
    Released
        Its figures and every stage's tables. Those tables hold any withheld figures too.

    Examples
    --------
    >>> trueup.load("no such project")
    Traceback (most recent call last):
    trueup.errors.InputError: There is no folder no such project. Name the project's folder.
    """
    stored = Stored.read(find_revision(Path(folder), release))
    remarks = stored.tables["remarks"].drop(columns=["stage", "quotes"], errors="ignore")
    return released(stored.tables, remarks, stored.settings, has_replicates=stored.is_current)
