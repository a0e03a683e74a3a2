"""Which stored outputs may be built upon."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.settings.section import suggestion
from trueup.store.working import Output, WorkingState

VERSION = version("trueup")


class BrokenPromiseError(Exception):
    """A table that failed a blocking check was about to be used."""


def sections_of(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Return the sections that a stage reads, as they are stored with its output."""
    return {name: settings.section(name).model_dump(mode="json") for name in names}


def sound_ancestry(
    state: WorkingState, keys: Mapping[str, str], settings: Settings
) -> dict[str, Output]:
    """Load outputs and all that they were made from, earliest first, if they can be trusted.

    Dagster's blocking checks stop only their own run. This stops any later one, and also one
    that would record settings other than those that made its figures.
    """
    require_known_waivers(settings)
    outputs = sorted(state.ancestry(keys).values(), key=lambda out: (len(out.lineage), out.name))
    for output in outputs:
        stored = f"The stored {output.name} for {output.release}"
        _require_promises_kept(output, settings)
        if output.version != VERSION:
            raise InputError(
                f"{stored} came from trueup {output.version}. Run the release from the start."
            )
        for section, current in sections_of(settings, output.settings).items():
            if current != output.settings[section]:
                raise InputError(
                    f"{stored} came from other {section} settings. Run the release from "
                    f"{output.name}, or give the same settings as before."
                )
    return {output.name: output for output in outputs}


def require_known_waivers(settings: Settings) -> None:
    """Refuse a waiver that names no blocking check."""
    if not settings.waivers:
        return
    from trueup.assets.checks.suites import SUITES  # Great Expectations is slow to load.

    for release, stages in settings.waivers.items():
        for stage, reasons in stages.items():
            if stage not in SUITES:
                raise InputError(
                    f"waivers.{release}: there is no stage called {stage}. "
                    f"{suggestion(stage, SUITES)}"
                )
            blocking = {check.name for check in SUITES[stage] if check.blocking}
            for name in sorted(reasons.keys() - blocking):
                raise InputError(
                    f"waivers.{release}.{stage}: there is no blocking check called {name}. "
                    f"{suggestion(name, blocking)}"
                )


def _require_promises_kept(output: Output, settings: Settings) -> None:
    """Refuse a failure, unless it was waived when it ran and the same waiver still stands."""
    if output.passed:
        return
    reasons = settings.waivers.get(output.release, {}).get(output.name, {})
    waived = output.waived()
    lapsed = waived[waived["waiver"] != waived["name"].map(reasons.get)]
    for failures in (output.broken_promises(), lapsed):
        for name, message in failures[["name", "message"]].to_numpy():
            remedy = f". To apply its waiver, run the release from {output.name}."
            raise BrokenPromiseError(
                f"The stored {output.name} for {output.release} failed the check {name}: {message}"
                + remedy * (name in reasons)
            )
