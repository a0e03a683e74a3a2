"""Who may read a file that holds secrets: nobody who may not read what it was made from."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_GROUP, _OTHERS = stat.S_IRWXG, stat.S_IRWXO


@dataclass(frozen=True)
class Readers:
    """Beside the owner: `everyone`, or else only the members of one `group`, if any.

    Windows has no such modes. There a file takes the permissions of its folder.
    """

    everyone: bool
    group: int | None = None

    @classmethod
    def of(cls, sources: Iterable[Path], beside: Path | None = None) -> "Readers":
        """Return those who can read every source that exists.

        The folders of a source count too, but for those that anything `beside` it is also in.
        """
        shared = {beside.resolve(), *beside.resolve().parents} if beside else set()
        groups: set[int | None] = set()
        for source in (file.resolve() for file in sources if file.exists()):
            for path in (source, *(folder for folder in source.parents if folder not in shared)):
                facts = path.stat()
                needed = 0o111 if path.is_dir() else 0o444
                by_group, by_others = (
                    bool(facts.st_mode & needed & others) for others in (_GROUP, _OTHERS)
                )
                if not (by_group and by_others):
                    groups.add(facts.st_gid if by_group else None)
        return cls(not groups, groups.pop() if len(groups) == 1 else None)

    def restrict(self, path: Path) -> None:
        """Take from a file or folder the permissions of everyone else."""
        if self.everyone or os.name == "nt":
            return
        if self.group is not None:
            with suppress(PermissionError):
                os.chown(path, -1, self.group)
        facts = path.stat()
        barred = _OTHERS if facts.st_gid == self.group else _OTHERS | _GROUP
        if facts.st_mode & barred:
            path.chmod(stat.S_IMODE(facts.st_mode) & ~barred)


EVERYONE, OWNER = Readers(True), Readers(False)
