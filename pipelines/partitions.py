"""A partition for each month in which a release can end."""

from datetime import UTC, datetime

import dagster as dg

from trueup.assets.run import PARTITION_FORMAT
from trueup.periods import MONTHLY, format_period, parse_period
from trueup.project import Delivery, release_month

_YEARS_WITHOUT_DATA = 10
# Dagster turns partitions into timestamps, and Windows has none before 1970.
_EARLIEST = parse_period("1971-03").ordinal


def release_partitions(delivery: Delivery | None) -> dg.TimeWindowPartitionsDefinition:
    """Cover a survey from its first period, or 1971, to this month or any later last period.

    The end moves with the clock, so a server that runs for years gains each period by the start of
    its last month. A quarterly survey has partitions only for the months that end quarters.
    """
    today = datetime.now(UTC)
    now = today.year * MONTHLY + today.month - 1
    first, last, step = now - _YEARS_WITHOUT_DATA * MONTHLY, now - 1, 1
    if delivery:
        opening = delivery.inputs["estimates"]["estimates"]["period"].min()
        first, last = (parse_period(release_month(p)).ordinal for p in (opening, delivery.release))
        first = max(first, min(last, _EARLIEST))
        step = MONTHLY // parse_period(delivery.release).frequency
    # Dagster offers a partition once its window, which runs to the next one, has passed.
    early = max(1, -((now - last - step) // step))
    start = format_period(first, MONTHLY)
    if step == 1:
        return dg.MonthlyPartitionsDefinition(start, fmt=PARTITION_FORMAT, end_offset=early)
    return dg.TimeWindowPartitionsDefinition(
        start=start, fmt=PARTITION_FORMAT, cron_schedule="0 0 1 3,6,9,12 *", end_offset=early
    )
