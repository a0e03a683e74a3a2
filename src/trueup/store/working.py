"""The working state: what each stage made, and from what.

An output is a file named after its content, so that it is never rewritten and overlapping runs
cannot disturb each other. Small pointer files say which output a run made, and which is the latest.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from propcache import cached_property

from trueup.errors import InputError
from trueup.store.database import open_database, write_database
from trueup.store.files import write_text
from trueup.store.fingerprints import fingerprint, fingerprint_table, fingerprint_tables
from trueup.store.formats import FORMAT_VERSION
from trueup.store.locations import working_folder
from trueup.store.privacy import EVERYONE, Readers

LATEST = "latest"


@dataclass(frozen=True, eq=False)
class Output:
    """The tables of one input or stage for one release, with the verdicts of its checks.

    `settings` holds the sections that it read, and `lineage` the key of every output that it was
    made from, directly or not.
    """

    name: str
    release: str
    tables: Mapping[str, pd.DataFrame]
    checks: pd.DataFrame
    check_failures: pd.DataFrame
    settings: Mapping[str, Any]
    lineage: Mapping[str, str]
    version: str

    @cached_property
    def content(self) -> str:
        """A hash of the tables alone."""
        return fingerprint(self.fingerprints)

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """A hash of each table."""
        return {name: fingerprint_table(table) for name, table in self.tables.items()}

    @cached_property
    def key(self) -> str:
        """A hash of the tables and of everything known about them."""
        verdicts = fingerprint_tables({"checks": self.checks, "failures": self.check_failures})
        return fingerprint([FORMAT_VERSION, self.content, verdicts, self.provenance()])[:24]

    def provenance(self) -> dict[str, Any]:
        """Return the fields that are not tables."""
        names = ("name", "release", "settings", "lineage", "version")
        return {name: getattr(self, name) for name in names}

    @cached_property
    def passed(self) -> bool:
        """Whether it passed every check, those that only warn included."""
        return bool(self.checks["passed"].all())

    def broken_promises(self) -> pd.DataFrame:
        """Return the blocking checks that failed with no waiver."""
        failed = self.checks[self.checks["blocking"] & ~self.checks["passed"]]
        return failed.drop(self.waived().index, errors="ignore")

    def waived(self) -> pd.DataFrame:
        """Return the checks that failed, and would have blocked but for their `waiver`."""
        checks = self.checks if "waiver" in self.checks else self.checks.assign(waiver="")
        return checks[checks["waiver"] != ""]


@dataclass(frozen=True)
class WorkingState:
    """The outputs stored for one release month of a project."""

    project: Path
    month: str
    _loaded: dict[str, Output] = field(default_factory=dict, repr=False)

    def path(self, name: str, key: str) -> Path:
        """Return the file that holds an output."""
        return self._folder(name) / f"{key}.duckdb"

    def save(self, output: Output, run: str, readers: Readers = EVERYONE) -> Path:
        """Store an output, for its `readers` alone, as that of `run` and as the latest."""
        path = self.path(output.name, output.key)
        path.parent.mkdir(parents=True, exist_ok=True)
        verdicts = {"checks": output.checks, "check_failures": output.check_failures}
        with self._lock(output.name):
            if not path.exists():
                manifest = {"provenance": json.dumps(output.provenance())}
                write_database(path, {**output.tables, **verdicts}, manifest, readers=readers)
            readers.restrict(path)
            for label in (run, LATEST):
                write_text(path.with_name(f"{label}.key"), output.key)
        self._loaded[output.key] = output
        return path

    def key(self, name: str, run: str = LATEST) -> str | None:
        """Return the key of the output that a run made, if it made one."""
        pointer = self._folder(name) / f"{run}.key"
        if not pointer.exists():
            return None
        with self._lock(name):  # Windows cannot replace a file that is being read.
            return pointer.read_text(encoding="utf-8")

    def load(self, name: str, key: str) -> Output:
        """Read an output, unless this process has just read or saved it."""
        if key not in self._loaded:
            try:
                self._loaded[key] = _read(self.path(name, key))
            except InputError:
                raise InputError(
                    f"{self.path(name, key)} is damaged, or from another version of trueup. "
                    "Run `trueup clean`, which touches no release, and run again."
                ) from None
        return self._loaded[key]

    def ancestry(self, keys: Mapping[str, str]) -> dict[str, Output]:
        """Load outputs and all that they were made from, refusing a mixture of different runs."""
        found = dict(keys)
        for name, key in keys.items():
            for ancestor, wanted in self.load(name, key).lineage.items():
                if found.setdefault(ancestor, wanted) != wanted:
                    raise InputError(
                        f"The stored {name} and {ancestor} for {self.month} come from different "
                        "runs. Run the release again from the start."
                    )
        return {name: self.load(name, key) for name, key in found.items()}

    def latest(self, names: Iterable[str]) -> dict[str, str]:
        """Return the key of the latest output of each name, all of which must have one."""
        keys = {}
        for name in names:
            key = self.key(name)
            if key is None:
                raise InputError(
                    f"Nothing is stored for {name} in {self.month}. Run the release from the start."
                )
            keys[name] = key
        return keys

    def _folder(self, name: str) -> Path:
        return working_folder(self.project) / "outputs" / self.month / name

    def _lock(self, name: str) -> FileLock:
        return FileLock(self._folder(name) / "lock")


def _read(path: Path) -> Output:
    with open_database(path) as database:
        provenance = json.loads(database.manifest()["provenance"])
        tables = {name: database.table(name) for name in database.names() if name != "manifest"}
    checks, failures = tables.pop("checks"), tables.pop("check_failures")
    return Output(tables=tables, checks=checks, check_failures=failures, **provenance)
