import runpy
from pathlib import Path

import pytest

SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks/periodic_power.py"))
REPLICATIONS = 150


@pytest.mark.parametrize(
    "design",
    [("irregular", 1, 80), ("irregular", 5, 80), ("seasonal", 1, 80), ("seasonal", 0.1, 120)],
)
def test_the_likelihood_ratio_has_the_size_and_power_that_tripodis_published(design):
    cell = SCRIPT["Cell"](*design)
    tolerance = cell.tolerance(REPLICATIONS)
    assert cell.power(REPLICATIONS) == pytest.approx(cell.published, abs=tolerance)
