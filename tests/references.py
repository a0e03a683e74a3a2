"""Results from G-Series, tempdisagg, KFAS and X-13. Each file names its source."""

import json
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "reference"


def names(*patterns):
    return sorted(path.stem for pattern in patterns for path in FOLDER.glob(f"{pattern}.json"))


def load(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


def array(values):
    return np.array(values, dtype=float)


def assert_close(actual, expected, tolerance):
    """Compare relative to the largest expected value."""
    expected = array(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(abs(expected)))
