"""A table as the user gave it, with what is needed to point at one of its rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from trueup.core.arrays import Indices, Mask
from trueup.errors import InputError
from trueup.settings.inputs import FileSettings


@dataclass(frozen=True)
class Source:
    """Untyped columns under their contract names.

    `rows` numbers each entry as the user would. `delimiter` is None for a DataFrame. `remarks`
    collects what was assumed or left out on the way to a clean table.
    """

    name: str
    columns: Mapping[str, "pd.Series[Any]"]
    rows: Indices
    delimiter: str | None = None
    remarks: list[str] = field(default_factory=list)
    settings: FileSettings = field(default_factory=FileSettings)

    def error(self, entry: int, message: str) -> InputError:
        """Return an error located at one entry."""
        return located(self.name, int(self.rows[entry]), message)

    def distinct(self, column: str) -> tuple[Indices, list[object]]:
        """Return a column's distinct cells, in order of appearance, and each entry's place there.

        Cells are parsed once each, not once a row. A missing cell is None.
        """
        cells = self.columns[column]
        plain = isinstance(cells.array, pd.arrays.NumpyExtensionArray)
        try:
            return factorized(np.asarray(cells.array) if plain else cells)
        except TypeError:
            raise InputError(
                f"{self.name}: {column} holds lists or the like. Give one item in each cell."
            ) from None


@dataclass(frozen=True)
class Labels:
    """A text column as its sorted distinct texts and each entry's place among them."""

    codes: Indices
    texts: list[str]

    @classmethod
    def of(cls, codes: Indices, texts: list[str]) -> "Labels":
        """Sort `texts`, merging any that are equal."""
        ordered = sorted(set(texts))
        places = {text: place for place, text in enumerate(ordered)}
        return cls(np.array([places[text] for text in texts], dtype=np.int64)[codes], ordered)

    def __getitem__(self, entry: int) -> str:
        return self.texts[int(self.codes[entry])]

    def each(self, meaning: Callable[[str], object] = str, dtype: type = object) -> NDArray[Any]:
        """Return each entry's text or its `meaning`, which is worked out once for each text."""
        return np.array([meaning(text) for text in self.texts], dtype=dtype)[self.codes]

    def take(self, entries: Indices) -> "pd.Index[str]":
        """Return the texts of some entries, as a table's column."""
        return pd.Index(self.texts, dtype="str").take(self.codes[entries])


def factorized(cells: "NDArray[Any] | pd.Series[Any]") -> tuple[Indices, list[object]]:
    """Return each cell's place among the distinct cells, and those. A missing cell is None."""
    codes, found = pd.factorize(cells)
    values: list[object] = list(found.tolist())
    if len(codes) and codes.min() < 0:
        codes = np.where(codes < 0, len(values), codes)
        values.append(None)
    return codes.astype(np.int64, copy=False), values


def located(name: str, row: int, message: str) -> InputError:
    """Return an error that names a file and a row."""
    return InputError(f"{name} row {row}: {message}")


def first(mask: Mask) -> int:
    """Return the first entry where `mask` holds."""
    return int(np.argmax(mask))


def provenance(source: Source, entries: Indices) -> dict[str, "pd.Index[str] | NDArray[Any]"]:
    """Return the `file` and `row` columns for some entries."""
    name = pd.Index([source.name], dtype="str")
    return {"file": name.repeat(len(entries)), "row": source.rows[entries]}


def shown(cell: object) -> str:
    """Quote a cell for a message, cut short if it is long."""
    text = str(cell)
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
