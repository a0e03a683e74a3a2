import json
from pathlib import Path

import pytest

import trueup
from trueup import InputError, inputs
from trueup.settings.inputs import FileSettings

AGENCY = Path(__file__).parents[3] / "shared" / "data" / "agency"
pytestmark = pytest.mark.skipif(not AGENCY.is_dir(), reason="the agencies' files are not present")
EXPECTED = json.loads((AGENCY / "expected.json").read_text("utf-8")) if AGENCY.is_dir() else {}
SETTINGS = {"destatis_61111-0002_de.csv": {"dash": "zero"}}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_agency_s_file_gives_its_published_figures(name):
    table, expected = trueup.read(AGENCY / name, **SETTINGS.get(name, {})), EXPECTED[name]
    values = table.set_index(["series", "period"])["value"]
    assert table["series"].nunique() == expected["series"]
    assert values.notna().sum() == expected["observations"]
    assert values.isna().sum() == expected["missing_cells"]
    for spot in expected["spot_values"]:
        assert values[spot["series"], spot["period"]] == spot["value"]


def test_the_file_that_needs_a_setting_says_which():
    with pytest.raises(InputError, match=r'dash.*"zero"'):
        trueup.read(AGENCY / "destatis_61111-0002_de.csv")


@pytest.mark.parametrize(
    ("kind", "frequency", "counted"),
    [
        ("estimates", None, "monthly"),
        ("estimates", "quarterly", "quarterly"),
        ("benchmarks", "annual", "annual"),
    ],
)
def test_stacked_frequencies_give_one_frequency_to_a_project(kind, frequency, counted):
    name = "ons_lf62.csv"
    table = inputs.load(kind, (AGENCY / name).read_bytes(), name, FileSettings(frequency=frequency))
    assert len(table) == EXPECTED[name]["observations_by_frequency"][counted]
