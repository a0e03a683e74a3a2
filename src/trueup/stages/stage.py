"""What a stage is, to those who run it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from trueup.settings import Settings
from trueup.stages.workers import Workers

Tables = Mapping[str, pd.DataFrame]


@dataclass(frozen=True)
class Stage:
    """One step of a release.

    `run` is given every table of the inputs and stages in `needs`. It returns a table called
    `name`, one called `<name>_remarks`, and any others of its own. `sections` are the sections of
    the settings that it reads.
    """

    name: str
    needs: tuple[str, ...]
    sections: tuple[str, ...]
    run: Callable[[Tables, Settings, Workers], dict[str, pd.DataFrame]]
