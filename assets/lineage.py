"""Which stored outputs may be built upon."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

from trueup.errors import InputError
from trueup.settings import Settings
from trueup.store.working import Output, WorkingState

VERSION = version("trueup")


class BrokenPromiseError(Exception):
    """A table that failed a blocking check was about to be used."""


def sections_of(settings: Settings, names: Iterable[str]) -> dict[str, Any]:
    """Return the sections that a stage reads, as they are stored with its output."""
    return settings.model_dump(mode="json", include=set(names))


def sound_ancestry(
    state: WorkingState, keys: Mapping[str, str], settings: Settings
) -> dict[str, Output]:
    """Load outputs and all that they were made from, earliest first, if they can be trusted.

    Dagster's blocking checks stop only their own run. This stops any later one, and also one
    that would record settings other than those that made its figures.
    """
    outputs = sorted(state.ancestry(keys).values(), key=lambda out: (len(out.lineage), out.name))
    for output in outputs:
        stored = f"The stored {output.name} for {output.release}"
        for name, message in output.broken_promises()[["name", "message"]].to_numpy():
            raise BrokenPromiseError(f"{stored} failed the check {name}: {message}")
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
