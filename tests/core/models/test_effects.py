import calendar
from datetime import date, timedelta

import numpy as np
from dateutil.easter import easter

from trueup.core.models.effects import Effect, calendar_effects, easter_sundays


def test_easter_falls_where_dateutil_puts_it():
    years = np.arange(1700, 2400)
    expected = [(easter(year) - date(year, 3, 22)).days for year in years.tolist()]
    assert easter_sundays(years).tolist() == expected


def test_trading_days_are_each_weekdays_count_less_the_sundays():
    columns = [effect.column(1960 * 12, 900, 12) for effect in calendar_effects("trading-day")]
    for t, row in enumerate(np.transpose(columns)):
        counts = np.count_nonzero(calendar.monthcalendar(1960 + t // 12, t % 12 + 1), axis=0)
        assert row.tolist() == (counts[:6] - counts[6]).tolist()


def test_easter_moves_the_days_before_it_between_march_and_april():
    column = Effect("easter").column(2000 * 12, 360, 12).reshape(30, 12)
    in_march = [
        np.mean([(easter(year) - timedelta(back)).month == 3 for back in range(1, 9)])
        for year in range(2000, 2030)
    ]
    np.testing.assert_allclose(np.diff(column[:, 2]), np.diff(in_march), atol=1e-12)
    np.testing.assert_allclose(column.sum(axis=1), 0, atol=1e-12)


def test_a_quarters_leap_day_is_its_februarys():
    assert Effect("leap-year").column(2023 * 4, 6, 4).tolist() == [-0.25, 0, 0, 0, 0.75, 0]
