"""Random tables, written in random layouts and formats, are read exactly or refused."""

import calendar
import csv
import datetime as dt
import io
import random
import re
import tomllib
from dataclasses import dataclass

import openpyxl
import pytest
from babel.dates import get_month_names

import trueup

NAMES = ["Bread", "Rent", "Fares", "Coal and coke", "Café", "0441", "44X", "North East", "Total"]
UKRAINIAN = list(get_month_names("abbreviated", locale="uk").values())
CROATIAN = list(get_month_names("abbreviated", locale="hr").values())
MONTHS = [
    lambda y, m: f"{y}-{m:02}",
    lambda y, m: f"{y}M{m:02}",
    lambda y, m: f"{y}{m:02}",
    lambda y, m: f"{y}. {m:02}",
    lambda y, m: f"{calendar.month_abbr[m]} {y}",
    lambda y, m: f"{y} {calendar.month_name[m]}",
    lambda y, m: f"{y}年{m}月",
    lambda y, m: f"{y}-{m:02}-01",
    lambda y, m: dt.datetime(y, m, calendar.monthrange(y, m)[1]),
]
QUARTERS = [
    lambda y, q: f"{y}-Q{q}",
    lambda y, q: f"Q{q} {y}",
    lambda y, q: f"{y}.{q}/4",
    lambda y, q: f"{y} Q{q} (end {calendar.month_name[3 * q]})",
    lambda y, q: f"{calendar.month_abbr[3 * q - 2]} to {calendar.month_abbr[3 * q]} {y}",
    lambda y, q: f"{q}. Quartal {y}",
]
MARKS = [" (p)", "*", " [b] [p]", " P/", "¹", " [note 2]", " 1)"]
UNREADABLE = [" (new basis)", " to date", "?", " onwards"]


@dataclass
class Case:
    """A table's `figures` by name and period. It is `faulty` if it may fairly be refused."""

    figures: dict
    rows: list
    faulty: bool = False


class Writer:
    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.frequency = draw.choice([4, 12])
        self.names = draw.sample(NAMES, draw.randint(2, 4))
        self.names.sort(key=str.isdigit)
        first = draw.randint(2005, 2020) * self.frequency + draw.choice([0, 0, 1, 2])
        self.times = list(range(first, first + draw.randint(self.frequency + 2, 30)))
        self.style = draw.choice(MONTHS if self.frequency == 12 else QUARTERS)
        cells = [(name, time) for name in self.names for time in self.times]
        # No two figures are alike, so each can be traced.
        numbers = draw.sample(range(3_000, 90_000), len(cells))
        scale = draw.choice([1, 10, 100])
        self.values = {
            cell: n / scale if scale > 1 else n for cell, n in zip(cells, numbers, strict=True)
        }
        self.faulty = False

    def chance(self, share):
        return self.random.random() < share

    def parts(self, time):
        return time // self.frequency, time % self.frequency + 1

    def standard(self, time):
        return ("{}-{:02}" if self.frequency == 12 else "{}-Q{}").format(*self.parts(time))

    def periods(self, shift=0):
        cells = [self.style(*self.parts(time + shift)) for time in self.times]
        if isinstance(cells[0], str) and self.chance(0.3):
            cells[-1] += self.random.choice(MARKS)
        if isinstance(cells[0], str) and self.chance(0.15):
            start = self.random.choice([0, 1, len(cells) - 2])
            for at in range(start, start + self.random.randint(1, 2)):
                cells[at] = self.random.choice(
                    [cells[at] + self.random.choice(UNREADABLE)] * 3 + [None]
                )
            self.faulty = True
        return cells

    def season(self, time):
        number = self.parts(time)[1]
        return calendar.month_abbr[number] if self.frequency == 12 else f"Q{number}"

    def long(self):
        periods = dict(zip(self.times, self.periods(), strict=True))
        rows = [[name, periods[time], value] for (name, time), value in self.values.items()]
        rows.insert(0, ["series", "period", "value"])
        if self.chance(0.3):
            shift = self.random.choice([0, 0, 1])
            self.faulty |= bool(shift)
            years = ["year", *(self.parts(time + shift)[0] for _, time in self.values)]
            rows = [[*row, year] for row, year in zip(rows, years, strict=True)]
        return rows

    def down(self):
        columns = [[self.random.choice(["period", "Date", None]), *self.periods()]]
        for at, name in enumerate(self.names):
            shift = 0
            if at and self.chance(0.15):  # A block with dates of its own.
                shift = self.random.choice([0, 1, -2, self.frequency])
                columns += [[None] * len(columns[0])] * self.chance(0.5)
                columns.append([self.random.choice(["Date", "as of"]), *self.periods(shift)])
                self.faulty |= bool(shift) or str(columns[-1][2]).isdigit()
            columns.append([name, *(self.values[name, time] for time in self.times)])
            if shift:
                own = {(name, time + shift): self.values.pop((name, time)) for time in self.times}
                self.values |= own
                self.values = {
                    k: it for k, it in self.values.items() if k[0] in self.names[: at + 1]
                }
                break
            if self.chance(0.15):
                flags = (self.random.choice([None, "p", "e", "ep"]) for _ in self.times)
                columns.append([self.random.choice([None, name]), *flags])
        rows = [list(row) for row in zip(*columns, strict=True)]
        if self.chance(0.25) and len(columns) == len(self.names) + 1:
            rows.insert(1, ["Weight", *(self.random.randint(10, 9999) for _ in self.names)])
        return rows

    def across(self):
        periods, flagged = self.periods(), self.chance(0.25)
        weights = self.chance(0.25)
        header = [self.random.choice(["Industry", None]), *["Weights 2015"] * weights]
        header += [cell for it in periods for cell in ([it, it] if flagged else [it])]
        rows = [header]
        for name in self.names:
            row = [name, *[self.random.randint(10, 9999) / 10] * weights]
            for time in self.times:
                row += [self.values[name, time], *[self.random.choice([None, "e", "bp"])] * flagged]
            rows.append(row)
        if self.chance(0.2):
            rows = [[*row, self.random.randint(1, 99) / 10] for row in rows]
            rows[0][-1] = self.random.choice(["% change", "Total", "Change 2019/20"])
        return rows

    def years_over_seasons(self):
        years = [self.parts(time)[0] for time in self.times]
        last = f"{years[-1]}{self.random.choice(['', 'p', 'pr', ' P/', ' (r)', ' onwards'])}"
        self.faulty |= "onwards" in last
        opening = [
            year if at == 0 or year != years[at - 1] else None for at, year in enumerate(years)
        ]
        rows = [
            ["Item", *(last if year == years[-1] else year for year in opening)],
            [None, *map(self.season, self.times)],
            *([name, *(self.values[name, time] for time in self.times)] for name in self.names),
        ]
        if self.chance(0.5):
            return rows
        rows[0][0] = "Year"
        return [list(row) for row in zip(*rows, strict=True)]

    def years_by_seasons(self):
        name, count = self.names[0], self.frequency
        self.values = {key: it for key, it in self.values.items() if key[0] == name}
        seasons = [self.season(at) for at in range(count)]
        if self.chance(0.15):
            seasons[self.random.randrange(count)] += "x?"
            self.faulty = True
        rows = [["Year", *seasons, "Annual"]]
        if count == 12 and self.chance(0.4):
            rows.insert(
                self.random.randint(0, 1), [None, *self.random.choice([UKRAINIAN, CROATIAN]), None]
            )
            self.faulty |= CROATIAN[0] in rows[0] + rows[1]
        for year in sorted({self.parts(time)[0] for time in self.times}):
            own = [self.values.get((name, year * count + at)) for at in range(count)]
            rows.append([year, *own, 0.5 + year % 7])
        self.values = {("*", time): it for (_, time), it in self.values.items()}
        return rows

    def case(self):
        layouts = [
            self.long,
            self.down,
            self.across,
            self.years_over_seasons,
            self.years_by_seasons,
        ]
        rows = self.random.choice(layouts)()
        if self.chance(0.4):
            rows = [
                ["Table 3: Sales, 2015=100"],
                [],
                *rows,
                [],
                ["(1) Provisional."],
                ["Source: us"],
            ]
        figures = {(name, self.standard(time)): it for (name, time), it in self.values.items()}
        return Case(figures, rows, self.faulty)


def saved(rows, folder, draw):
    if draw.random() < 0.3:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path := folder / "table.xlsx")
        return path
    delimiter = draw.choice(",;\t")
    if delimiter == ";":
        rows = [
            [str(it).replace(".", ",") if isinstance(it, float) else it for it in row]
            for row in rows
        ]
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    (path := folder / "table.csv").write_bytes(
        text.getvalue().encode(draw.choice(["utf-8", "utf-16"]))
    )
    return path


def figures_in(path, case, **settings):
    table = trueup.read(path, **settings).dropna(subset="value")
    unnamed = next(iter(case.figures))[0] == "*" and table["series"].nunique() == 1
    return {
        ("*" if unnamed else name, period): it for name, period, it in table.iloc[:, :3].to_numpy()
    }


@pytest.mark.parametrize("batch", range(4))
def test_a_random_table_is_read_exactly_or_refused(batch, tmp_path):
    refused = 0
    for seed in range(100 * batch, 100 * batch + 100):
        writer = Writer(seed)
        case = writer.case()
        path = saved(case.rows, tmp_path, writer.random)
        try:
            assert figures_in(path, case) == case.figures, f"seed {seed}"
            continue
        except trueup.InputError as error:
            message, refused = str(error), refused + 1
        assert case.faulty, f"seed {seed}: {message}"
        # The setting that is offered leaves figures out, and moves none.
        if advice := re.search(r"set (skip_\w+ = \[.*\]|where = \{.*\})", message):
            try:
                kept = figures_in(
                    path, case, **tomllib.loads(advice[1].replace(" and skip", "\nskip"))
                )
            except trueup.InputError as error:
                again = str(error)
            else:
                again = ""
                assert kept.items() <= case.figures.items(), f"seed {seed}: {message}"
            assert again != message, f"seed {seed}"
    assert 0 < refused < 40
