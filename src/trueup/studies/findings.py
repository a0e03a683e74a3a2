"""What a study decides: the series that need attention, each with a setting to try."""

import json
import os
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from trueup.errors import InputError
from trueup.plotting import Chart
from trueup.settings import Settings
from trueup.settings.overrides import overridden
from trueup.stages.data.tables import tabulate

LISTED = 5
"""A page and the terminal give this many findings. `findings.csv` has them all."""
COLUMNS = dict.fromkeys(("series", "title", "reason", "advice", "command"), "str")
_WINDOWS_SPECIAL = "\"'`$%!^&|<>\\"


class Remedy(NamedTuple):
    """Some `advice` in words, and the `overrides` for `--set` that follow it, if any can."""

    advice: str
    overrides: tuple[str, ...] = ()

    @classmethod
    def setting(cls, advice: str, path: Sequence[str], **values: object) -> "Remedy":
        """Set some values in the table of settings at a path, such as a series' own."""
        keys = ".".join(map(_key, path))
        return cls(advice, tuple(f"{keys}.{name}={_toml(value)}" for name, value in values.items()))

    def applied(self, settings: Settings) -> Settings | None:
        """Return the settings with these, unless the project's others contradict them."""
        try:
            changed = Settings.parse(overridden(settings.given(), self.overrides))
            for name in changed.adjust.series:
                changed.adjust.model_for(name, changed.model)
        except InputError:
            return None
        return changed

    @property
    def command(self) -> str:
        """What to type in the project's folder."""
        options = [f"--set {_argument(override)}" for override in self.overrides]
        return " ".join(["trueup try .", *options]) if options else ""


class Finding(NamedTuple):
    """A series that needs attention. The `chart` is made only if the finding is listed."""

    series: str
    reason: str
    remedy: Remedy
    chart: Callable[[], Chart]


@dataclass(frozen=True)
class Decision:
    """A `verdict`, and its `findings` with the worst first. `labels` give the series' titles."""

    verdict: str
    findings: Sequence[Finding]
    labels: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def listed(self) -> Sequence[Finding]:
        """The findings that a page opens on."""
        return self.findings[:LISTED]

    @property
    def cut(self) -> str:
        """Say that the list is cut, if it is."""
        if len(self.findings) <= LISTED:
            return ""
        return f"These are the worst {LISTED} of {len(self.findings):,}. findings.csv has them all."

    def titles(self) -> dict[str, str]:
        """Return the titles of the series that have one."""
        if self.labels is None or "title" not in self.labels:
            return {}
        given = self.labels[self.labels["title"].fillna("") != ""]
        return dict(zip(given["series"], given["title"], strict=True))

    def table(self) -> pd.DataFrame:
        """Return every finding."""
        titles = self.titles()
        rows = (
            (name, titles.get(name, name), reason, remedy.advice, remedy.command)
            for name, reason, remedy, _ in self.findings
        )
        return tabulate(rows, COLUMNS)

    def text(self) -> str:
        """Word the verdict and the listed findings for a terminal."""
        paragraphs = [
            f"{place}. {name}: {reason} {remedy.advice}\n   {remedy.command}".rstrip()
            for place, (name, reason, remedy, _) in enumerate(self.listed, 1)
        ]
        return "\n\n".join(filter(None, [self.verdict, *paragraphs, self.cut]))


def first_allowed(remedies: Sequence[Remedy], settings: Settings, otherwise: str) -> Remedy:
    """Choose the first remedy that the project's settings allow, or else advise in words alone."""
    return next((remedy for remedy in remedies if remedy.applied(settings)), Remedy(otherwise))


def _key(name: str) -> str:
    return name if name.isascii() and name.replace("_", "").isalnum() else _toml(name)


def _toml(value: Any) -> str:
    """Write a value on one line. Windows' shells share no quoting, so TOML escapes for them."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{_key(key)}={_toml(own)}" for key, own in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(_toml, value)) + "]"
    if not isinstance(value, str):
        return json.dumps(value)
    special = _WINDOWS_SPECIAL if os.name == "nt" else '"\\'
    letters = (
        letter if letter.isprintable() and letter not in special else f"\\U{ord(letter):08X}"
        for letter in value
    )
    return f'"{"".join(letters)}"'


def _argument(override: str) -> str:
    if os.name != "nt":
        return shlex.quote(override)
    return '"' + override.replace('"', '\\"') + '"'
