from datetime import UTC, datetime

import pandas as pd
import pytest

from trueup.pipelines.partitions import release_partitions
from trueup.project import Delivery, release_month

YEAR = datetime.now(UTC).year


def keys(first, last):
    estimates = pd.DataFrame({"period": [first, last]})
    delivery = Delivery(last, {"estimates": {"estimates": estimates}})
    return release_partitions(delivery).get_partition_keys()


@pytest.mark.parametrize("year", [YEAR - 8, YEAR, YEAR + 9])
@pytest.mark.parametrize("end", ["01", "12", "Q1", "Q4"])
def test_a_release_of_any_date_has_a_partition(year, end):
    first = f"{year - 5}-{end}"
    offered = keys(first, f"{year}-{end}")
    assert offered[0] == release_month(first)
    assert release_month(f"{year}-{end}") in offered


def test_a_quarterly_survey_has_only_the_months_that_end_quarters():
    assert keys("2019-Q1", "2019-Q4")[:5] == ["2019-03", "2019-06", "2019-09", "2019-12", "2020-03"]


def test_partitions_begin_before_1971_only_for_a_release_that_early():
    assert keys("1949-Q1", "2019-Q4")[:2] == ["1971-03", "1971-06"]
    assert keys("1949-01", "1960-12")[0] == "1960-12"
