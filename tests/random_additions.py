"""Calendars, breaks, corrections and derived figures, added at random to a drawn release."""

from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd


def with_additions(case, seed):
    random = Random(f"additions {seed}")
    tables = dict(case.tables)
    sections = {name: dict(section) for name, section in case.sections.items()}
    for addition in random.sample(ADDITIONS, random.choice([1, 2, 3, 4])):
        addition(tables, sections, case.periods, random)
    return replace(case, tables=tables, sections=sections)


def leaves(tables):
    return sorted(it for it in set(tables["estimates"]["series"]) if len(it) == 1)


def calendar(tables, sections, periods, random):
    fair = {"dates": [f"{year}-0{3 + year % 2}-{year % 20 + 8:02d}" for year in range(2010, 2025)]}
    sections["model"] |= random.choice(
        [
            {"holidays": random.choice(["DE-BY", "CN", "SA", "US"])},
            {"holidays": "GR", "stock_day": 31},
            {"events": {"fair": fair | {"days": [-10, 3]}}},
        ]
    )


def intervention(tables, sections, periods, random):
    at = random.randrange(len(periods) - 2)
    chosen = {"period": periods[at + 1]} | random.choice(
        [
            {"kind": "ramp", "period": periods[at], "end": periods[at + 2]},
            {"kind": "seasonal-break"},
            {"kind": "survey-break"},
            {"kind": "survey-break", "ratio": 1.05, "se": 0.01},
        ]
    )
    own = {"interventions": [chosen]}
    sections["model"] |= random.choice([own, {"series": {leaves(tables)[0]: own}}])


def control(tables, sections, periods, random):
    middle = periods[len(periods) // 4]
    sections["model"] |= random.choice(
        [{"pooling": "none"}, {"smooth": False}, {"span": f"{middle}/"}, {"not_outliers": [middle]}]
    )


def adjustment(tables, sections, periods, random):
    chosen = random.choice(
        [{"method": "x13"}, {"method": "supplied"}, {"model": {"trend": "level"}}]
    )
    if chosen.get("method") == "supplied":
        tables["estimates"] = tables["estimates"].eval("seasonally_adjusted = 1.01 * value")
    sections["adjust"] |= chosen


def forward_factors(tables, sections, periods, random):
    sections["revision"] = sections.get("revision", {}) | {"factors": "forward"}


def correction(tables, sections, periods, random):
    row = tables["estimates"].dropna(subset="value")[["series", "period"]]
    row = row[row["period"] <= periods[-4]].sample(1, random_state=random.randrange(99))
    applies = random.choice(["estimate", "adjusted"])
    tables["corrections"] = row.assign(factor=1.02, reason="A late return", applies=applies)


def confidential(tables, sections, periods, random):
    estimates = tables["estimates"]
    hidden = (estimates["series"] == leaves(tables)[-1]) & (estimates["period"] >= periods[-2])
    tables["estimates"] = estimates.assign(confidential=np.where(hidden, "yes", ""))


def late_series(tables, sections, periods, random):
    for name in tables.keys() & {"estimates", "rotation_groups"}:
        table = tables[name]
        tables[name] = table[
            (table["series"] != leaves(tables)[0]) | (table["period"] < periods[-1])
        ]
    sections["nowcast"] = {"periods": 2}


def derived(tables, sections, periods, random):
    names = leaves(tables)
    sections["derive"] = {
        "spans": ["year"],
        "contributions": "aggregates" in tables,
        "ratios": {"ratio": {"of": names[0], "to": names[-1]}},
    }
    if len(periods) > 16:
        sections["derive"]["reference"] = "2011"
        prices = [(name, it, 100 + at) for name in names for at, it in enumerate(periods)]
        tables["deflators"] = pd.DataFrame(prices, columns=["series", "period", "value"])


def dated_part(tables, sections, periods, random):
    if "aggregates" in tables and (tables["aggregates"]["total"] == "all").sum() == 3:
        joins = np.where(tables["aggregates"]["part"] == "c", periods[len(periods) // 2], "")
        tables["aggregates"] = tables["aggregates"].assign(**{"from": joins})


def backcast(tables, sections, periods, random):
    estimates, source = tables["estimates"], leaves(tables)[0]
    new = estimates[(estimates["series"] == source) & (estimates["period"] >= periods[-5:][0])]
    new = new.assign(series="new", value=0.4 * new["value"], se=0.4 * new["se"])
    tables["estimates"] = pd.concat([estimates, new], ignore_index=True)
    sections["backcast"] = {"series": {"new": {"source": source}}}


ADDITIONS = [
    calendar,
    intervention,
    intervention,
    control,
    adjustment,
    forward_factors,
    correction,
    confidential,
    late_series,
    derived,
    dated_part,
    backcast,
]
