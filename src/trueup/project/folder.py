"""A project folder: its settings, and the files delivered for a release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from trueup import inputs
from trueup.errors import InputError
from trueup.inputs.formats.encoding import decode
from trueup.inputs.kinds.descriptions import series_in
from trueup.inputs.snapshots import Snapshot, snapshot_table, take_snapshot
from trueup.periods import MONTHLY, format_period, parse_period, parse_span
from trueup.project.delivery import (
    DESIGN,
    FILES,
    INPUTS,
    estimate_returns,
    settle,
    storable,
    take_snapshots,
    understand,
    unused_files,
)
from trueup.project.history import earlier_record, previous_release
from trueup.settings import Settings
from trueup.settings.inputs import BACKSLASHES
from trueup.settings.overrides import overridden, parse_toml
from trueup.settings.section import suggestion
from trueup.stages.data.holidays import needed_holidays
from trueup.stages.data.previous import EARLIER, following_another_system
from trueup.stages.data.remarks import remarks_table
from trueup.stages.reconcile import require_room
from trueup.store.locations import working_folder
from trueup.store.privacy import Readers
from trueup.store.revisions import list_revisions, revision_before

SETTINGS_FILE = "trueup.toml"


@dataclass(frozen=True)
class Delivery:
    """A project's inputs, as they are known for one release.

    Each input has three tables: its own, `<kind>_remarks` and `<kind>_file`. Some carry more.
    """

    release: str
    inputs: Mapping[str, Mapping[str, pd.DataFrame]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every input's tables together."""
        return {name: table for own in self.inputs.values() for name, table in own.items()}


@dataclass(frozen=True)
class Project:
    """A folder, with the settings that apply to one run."""

    folder: Path
    settings: Settings
    settings_file: Snapshot | None

    @classmethod
    def open(cls, folder: Path, overrides: Sequence[str] = ()) -> "Project":
        """Read `trueup.toml`, if there is one, and apply overrides such as `model.trend=level`."""
        require_folder(folder)
        snapshot = take_snapshot(folder, "settings", SETTINGS_FILE)
        given = _parse_toml(snapshot.content) if snapshot else {}
        return cls(folder.absolute(), Settings(), snapshot).with_settings(given, overrides)

    def with_settings(self, given: Mapping[str, Any], overrides: Sequence[str]) -> "Project":
        """Return the project with other settings, as a file gives them, and overrides."""
        settings = Settings.parse(given, SETTINGS_FILE)
        if overrides:
            # A bare path becomes a table, so that an override adds to it.
            given = {**given, "inputs": settings.inputs.given()} if "inputs" in given else given
            settings = Settings.parse(overridden(given, overrides), "--set")
        return replace(self, settings=settings)

    def file_settings(self) -> Settings:
        """Return the settings as its copy of `trueup.toml` has them, without any overrides."""
        given = _parse_toml(self.settings_file.content) if self.settings_file else {}
        return Settings.parse(given, SETTINGS_FILE)

    def input_paths(self) -> list[Path]:
        """Return where each kind of input is looked for."""
        return [self.folder / self.settings.inputs.path(it) for own in FILES.values() for it in own]

    def changed_files(self, stored: pd.DataFrame, inputs: Sequence[str] = INPUTS) -> list[str]:
        """Name the files of some inputs that are not as a table of snapshots has them."""
        then, given = dict(zip(stored["kind"], stored["sha256"], strict=True)), self.settings.inputs
        changed = set()
        for kind in (kind for name in inputs for kind in FILES[name]):
            now = take_snapshot(self.folder, kind, given.path(kind))
            if (now and now.sha256) != then.get(kind):
                changed.add(given.path(kind))
        return sorted(changed)

    def readers(self) -> Readers:
        """Return who may read the project's secrets. A release holds the last one's too."""
        latest = [it.database for it in list_revisions(self.folder)[-1:]]
        inside = working_folder(self.folder).is_relative_to(self.folder)
        return Readers.of([*self.input_paths(), *latest], self.folder if inside else None)

    def deliver(self, release: str | None = None) -> Delivery:
        """Read and check the inputs, up to `release` or else to their last period."""
        given = self.settings.inputs
        files = take_snapshots(self.folder, given)
        tables, remarks = understand(
            files, given, estimate_returns(self.folder, files, self.settings)
        )
        _require_known_headline(tables, self.settings)
        files = storable(files, tables)
        for kind in sorted({"corrections", "covariates"} - files.keys()):
            remarks["estimates"] += unused_files(self.folder, kind, given)
        for kind in INPUTS:
            if not files.keys() & set(FILES[kind]):
                remarks[kind] += unused_files(self.folder, kind, given)
        tables, doubted = settle(tables, release, self.settings.benchmark)
        name = inputs.release_name(tables["estimates"])
        if release is not None and release_month(name) != release_month(release):
            raise InputError(
                f"{tables['estimates']['file'].iloc[0]} has nothing for {release}: the nearest "
                f"earlier period is {name}. Add the figures, or release {name}."
            )
        require_room(tables, self.settings)
        return Delivery(
            name,
            {
                kind: {
                    kind: tables[kind],
                    f"{kind}_remarks": remarks_table(
                        [it for it in remarks[kind] if (it.period or "") <= name] + doubted[kind]
                    ),
                    f"{kind}_file": snapshot_table(*map(files.get, FILES[kind])),
                    **{it: tables[it] for it in DESIGN if DESIGN[it] == kind and it in tables},
                }
                for kind in INPUTS
            },
        )

    def following_on(self, delivery: Delivery) -> Delivery:
        """Add what is needed of the release that now comes before a delivery, and the holidays."""
        own = delivery.inputs["estimates"]
        own = {name: table for name, table in own.items() if name not in EARLIER}
        own.pop("holidays", None)
        earlier = previous_release(self.folder, delivery.release, self.settings)
        for file in own["estimates_file"].query("kind == 'inherited'").to_dict("records"):
            if not revision_before(self.folder, delivery.release):
                reading = self.settings.inputs.inherited
                figures = inputs.load("estimates", bytes(file["content"]), file["name"], reading)
                earlier = following_another_system(figures, delivery.release, self.settings)
        own = earlier | earlier_record(self.folder, delivery.release) | own
        own |= needed_holidays(own, self.settings)
        return replace(delivery, inputs={**delivery.inputs, "estimates": own})


def require_folder(folder: Path) -> None:
    """Refuse a project that is not a folder."""
    if folder.is_file():
        raise InputError(f"{folder} is a file. Name the folder that holds the project's files.")
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Start a project with `trueup init`.")


def release_month(release: str) -> str:
    """Return the month in which a release's period ends: 2019-12 for 2019-Q4."""
    try:
        if parse_period(release).frequency > 1:
            return format_period(parse_span(release, MONTHLY)[1], MONTHLY)
    except ValueError:
        pass
    raise InputError(f"The release {release} is not a month or a quarter like 2019-03 or 2019-Q1.")


def _parse_toml(content: bytes) -> dict[str, Any]:
    text = decode(content, SETTINGS_FILE, settable=False)
    try:
        return parse_toml(text)
    except ValueError as error:
        remedy = "Write each setting as name = value, with text in quotes."
        if "\\" in text:
            remedy += f" {BACKSLASHES}"
        raise InputError(f"{SETTINGS_FILE}: {error}. {remedy}") from None


def _require_known_headline(tables: Mapping[str, pd.DataFrame], settings: Settings) -> None:
    if (headline := settings.publication.headline) is None:
        return
    known = series_in(tables) | {*tables["benchmarks"]["series"]}
    known |= {*settings.shares.rates, *settings.derive.ratios}
    if headline not in known:
        raise InputError(
            f"publication.headline: there is no series, rate or ratio called {headline}. "
            f"{suggestion(headline, known)}"
        )
