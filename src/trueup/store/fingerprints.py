"""Hashes of content, which do not depend on how a table is held in memory."""

import hashlib
import json
from collections.abc import Mapping

import numpy as np
import pandas as pd


def fingerprint_tables(tables: Mapping[str, pd.DataFrame]) -> str:
    """Hash the tables' names, columns and cells."""
    return fingerprint({name: fingerprint_table(table) for name, table in tables.items()})


def fingerprint_table(table: pd.DataFrame) -> str:
    """Hash a table's column names and cells, in order."""
    digest = hashlib.sha256()
    for name, values in table.items():
        digest.update(json.dumps([name, len(values)]).encode())
        if pd.api.types.is_numeric_dtype(values):
            numbers = values.to_numpy(float, na_value=np.nan)
            # Zero and NaN each have several bit patterns.
            digest.update(np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").data)
        else:
            plain = pd.api.types.is_string_dtype(values) and values.dtype != object
            codes, texts = pd.factorize(values if plain else values.map(_text, na_action="ignore"))
            digest.update(json.dumps(list(texts)).encode())
            digest.update(codes.astype("<i8").data)
    return digest.hexdigest()


def fingerprint(value: object) -> str:
    """Hash anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _text(cell: object) -> str:
    if isinstance(cell, bytes | bytearray):
        return hashlib.sha256(cell).hexdigest()
    return str(cell.tolist() if isinstance(cell, np.ndarray) else cell)
