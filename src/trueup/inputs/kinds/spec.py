"""The declaration of an input."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from trueup.inputs.layouts.columns import FileLayout
from trueup.inputs.source import Source

Tables = Mapping[str, pd.DataFrame]
ORIGIN = ["file", "row"]
"""The columns that say where each row of a clean table stood."""


@dataclass(frozen=True)
class InputSpec:
    """All there is to know of one kind of input.

    A release is cut to its own periods, and to the vintages that were available, wherever the
    `layout` has a column `period` or `available`.

    Attributes
    ----------
    layout
        Its name, and the columns that a file must and may have.
    check
        Makes the sorted, typed table, with each row's `ORIGIN`, or refuses the source.
    description, columns, keys
        Those of the table that a release stores. Without `columns` a stage declares it.
    of_survey
        Whether its figures are as secret as their series', as the survey's own are.
    private_where
        The column that marks the rows whose figures are never shown, nor kept in a snapshot.
    as_given
        Makes the table that `trueup read` shows, if that is not the checked one.
    require
        Refuses a table that does not fit the other inputs, over all their periods.
    reached_by
        Cuts a table that may run ahead of the survey, in place of the cut to a release's periods.
        It is given the last months of that release and of the estimates.
    settle
        Returns what one release keeps of the table, given the inputs that it may use.
    """

    layout: FileLayout
    check: Callable[[Source], pd.DataFrame]
    description: str = ""
    columns: str = ""
    keys: str = ""
    of_survey: bool = False
    private_where: str = ""
    as_given: Callable[[Source], pd.DataFrame] | None = None
    require: Callable[[pd.DataFrame, Tables], None] | None = None
    reached_by: Callable[[pd.DataFrame, int, int], pd.DataFrame] | None = None
    settle: Callable[[pd.DataFrame, Tables], pd.DataFrame] | None = None

    @property
    def name(self) -> str:
        """What its file, its table and its settings are called."""
        return self.layout.kind

    def shown(self, source: Source) -> pd.DataFrame:
        """Return the table as `trueup read` shows it."""
        return self.as_given(source) if self.as_given else self.check(source).drop(columns=ORIGIN)
