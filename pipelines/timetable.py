"""Which period is due for release at a given moment."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from trueup.errors import InputError
from trueup.periods import MONTHLY, format_period
from trueup.settings.schedule import ScheduleSettings


@dataclass(frozen=True)
class Due:
    """A period, and the local time from which it may be released."""

    release: str
    since: datetime


def latest_due(settings: ScheduleSettings, frequency: int, now: datetime) -> Due | None:
    """Return the last release whose time has come, or None if releases have no set day."""
    if not isinstance(settings.day, int):
        return None
    step = MONTHLY // frequency
    if settings.month > step:
        raise InputError("schedule.month is for quarterly surveys, and this is monthly. Remove it.")
    zone = ZoneInfo(settings.timezone)
    local = now.astimezone(zone)
    period = (local.year * MONTHLY + local.month - 1) // step
    while True:
        year, index = divmod(period * step + settings.month - 1, MONTHLY)
        day = date(year, index + 1, min(settings.day, monthrange(year, index + 1)[1]))
        since = datetime.combine(day, settings.time, zone)
        # Times in one zone compare by the clock on the wall, which passes a time that daylight
        # saving skips. UTC does not go back when that clock repeats an hour.
        if local >= since or now.astimezone(UTC) >= since:
            return Due(format_period(period - settings.lag, frequency), since)
        period -= 1
