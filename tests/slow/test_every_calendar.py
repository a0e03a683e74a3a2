"""Every country of the `holidays` package, against the English names of its holidays."""

import re

import holidays
import numpy as np
import pytest

from trueup.core.models.holidays import offered_effects
from trueup.stages.data.holidays import national_calendar

NAMES = {
    "Lunar New Year": "(Chinese|Lunar|Korean) New Year|Chinese Spring|Tsagaan|Losar|Lhochhar",
    "Mid-Autumn Festival": "Chuseok|Mid-Autumn",
    "Eid al-Fitr": r"Fit[ae]?r|Ramadan Bayram|Korit|Hari Raya Puasa",
    "Eid al-Adha": r"Adha|Tabaski|Hari Raya Haji",
    "Diwali": "Di[vw]ali|Deepa[vw]ali|Tihar",
    "Passover": "Pesach|Passover",
    "Rosh Hashanah": "Rosh Hashanah",
}
YEARS = range(2015, 2025)


@pytest.mark.parametrize("code", holidays.list_supported_countries(include_aliases=False))
def test_a_country_has_the_feasts_that_its_holidays_are_named_for(code):
    calendar = national_calendar(code, YEARS[0], YEARS[-1])
    feasts = dict(calendar.feasts)
    years = range(calendar.first, min(calendar.last, 2035))
    named = holidays.country_holidays(code, years=years, language="en_US")
    for feast, pattern in NAMES.items():
        days = [day for day, name in named.items() if re.search(pattern, name)]
        if not days:
            assert feast not in feasts
        elif {day.year for day in days} >= set(YEARS):
            theirs = np.array(days, dtype="datetime64[D]").astype(int)
            ours = [day for day in feasts[feast] if theirs.min() <= day <= theirs.max()]
            assert np.median(np.abs(np.subtract.outer(ours, theirs)).min(axis=1)) <= 3
    assert all(np.isfinite(it.values).all() for it in offered_effects(calendar, 12, None))
