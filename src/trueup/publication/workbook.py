"""Write the workbook, after the UK Analysis Function's guidance on accessible spreadsheets.

Each sheet has one marked-up table under its title. No cell is merged or left empty, nothing
depends on colour, and text is never a formula.
"""

import calendar
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xlsxwriter

from trueup.audit.errata import erratum
from trueup.audit.labels import labels_of
from trueup.audit.stored import Stored
from trueup.audit.withholding import kept_back
from trueup.errors import InputError
from trueup.publication.sheets import Sheet, sheets
from trueup.settings.derive import PublicationSettings
from trueup.stages.data.tables import KEYS
from trueup.store.exports import EXCEL_COLUMNS

_STYLES: dict[str, dict[str, Any]] = {
    "text": {},
    "title": {"bold": True, "font_size": 16},
    "heading": {"bold": True, "font_size": 13},
    "prose": {"text_wrap": True, "valign": "top"},
    "link": {"underline": 1, "font_color": "#0b57a4", "valign": "top"},
    "first": {"bold": True, "bottom": 1, "valign": "bottom"},
    "header": {"bold": True, "bottom": 1, "text_wrap": True, "align": "right", "valign": "bottom"},
    "absent": {"align": "right"},
}
_WIDTH, _PROSE, _LINE = 19, 90, 15.5


def workbook(stored: Stored, publication: PublicationSettings) -> bytes:
    """Return the workbook of a revision's public tables."""
    found = list(sheets(stored.tables, stored.settings.derive.reference))
    content = io.BytesIO()
    options = {
        "in_memory": True,
        "default_format_properties": {"font_name": "Arial", "font_size": 11},
    }
    with xlsxwriter.Workbook(content, options) as book:
        writer = _Writer(book, stored, publication)
        book.set_properties({"title": writer.title, "author": publication.office})
        writer.cover()
        writer.listing(
            "Contents",
            ["Worksheet", "Table"],
            [(f"Table {at}", it.title) for at, it in enumerate(found, 1)],
        )
        writer.listing("Notes", ["Note", "Meaning"], writer.notes())
        for number, sheet in enumerate(found, 1):
            writer.table(number, sheet)
    return content.getvalue()


def spelt(span: str) -> str:
    """Write a day, a period or a span in words."""
    if "/" in span:
        return " to ".join(map(spelt, span.split("/")))
    if span.count("-") > 1:
        return f"{int(span[8:])} {spelt(span[:7])}"
    year, _, part = span.partition("-")
    return (
        f"{calendar.month_abbr[int(part)]} {year}" if part.isdigit() else f"{year} {part}".strip()
    )


class _Writer:
    def __init__(self, book: Any, stored: Stored, publication: PublicationSettings) -> None:
        self.book, self.stored, self.publication = book, stored, publication
        self.title = f"{publication.title}, {spelt(stored.revision.release)}"
        self.styles = {name: book.add_format(it) for name, it in _STYLES.items()}
        tables = stored.tables
        self.labels = labels_of(tables).set_index("series")
        if len(self.labels) >= EXCEL_COLUMNS:
            raise InputError("There are more series than a sheet has columns. Use `trueup export`.")
        self.sizes = (
            tables["published"]["estimate"].abs().groupby(tables["published"]["series"]).median()
        )
        self.suppressed = set(
            map(tuple, kept_back(tables["suppressions"], tables["estimates"]).to_numpy())
        )
        self.marks = tables["marks"].set_index(KEYS)["marks"].to_dict()

    def cover(self) -> None:
        """Write what the workbook is, and who stands behind it."""
        own, manifest, periods = (
            self.publication,
            self.stored.manifest,
            self.stored.tables["published"]["period"],
        )
        state = (
            f"Published on {spelt(manifest['published_at'][:10])}"
            if "published_at" in manifest
            else "Draft, not yet published"
        )
        parts = {
            "About these tables": f"They give {len(self.labels):,} series from "
            f"{spelt(periods.min())} to {spelt(periods.max())}."
            " The contents list the tables, and the notes explain the marks in them.",
            "Publication": f"{state}{own.office and ' by '}{own.office}. This is "
            f"version {self.stored.revision.number} of the release.",
            "Withdrawn": self.stored.revision.withdrawal,
            "About this version": " ".join(erratum(manifest)),
            "Contact": own.contact,
        }
        sheet = self._sheet("Cover", self.title)
        sheet.set_column(0, 0, _PROSE)
        for at, (heading, text) in enumerate(it for it in parts.items() if it[1]):
            sheet.set_row(1 + 2 * at, 2 * _LINE)
            sheet.write_string(1 + 2 * at, 0, heading, self.styles["heading"])
            self._prose(sheet, 2 + 2 * at, 0, text)

    def notes(self) -> list[tuple[str, str]]:
        """List the marks and the notes."""
        limits = self.stored.settings.marks
        return [
            ("[p]", "Provisional. The figure is likely to be revised."),
            ("[r]", f"Revised by more than {100 * limits.revised:g}% since the last release."),
            ("[e]", "Estimated, wholly or in part, where the survey has no figure."),
            (
                "[u]",
                f"Low reliability. The standard error is over {100 * limits.unreliable:g}% of the "
                "figure.",
            ),
            ("[c]", "Confidential. The figure is withheld."),
            ("[x]", "Not available."),
            (
                "Margins",
                "A change that is smaller than its margin of error could be due to chance.",
            ),
            (
                "Adjustment",
                "Seasonal adjustment takes out what recurs every year, and the calendar.",
            ),
            (
                "Rounding",
                "Figures are shown rounded, so parts may not seem to add up to their totals.",
            ),
            *((f"Note {at}", text) for at, text in enumerate(self.publication.notes, 1)),
        ]

    def listing(self, name: str, header: Sequence[str], rows: Sequence[tuple[str, str]]) -> None:
        """Write a table of two columns of text. In the contents, the first is a link."""
        sheet = self._sheet(name, name, "This worksheet has one table.")
        sheet.set_column(0, 0, _WIDTH)
        sheet.set_column(1, 1, _PROSE)
        self._mark_up(sheet, name, 2, len(rows), dict.fromkeys(header, "first"))
        for row, (key, text) in enumerate(rows, 3):
            if name == "Contents":
                sheet.write_url(row, 0, f"internal:'{key}'!A1", self.styles["link"], key)
            else:
                sheet.write_string(row, 0, key, self.styles["prose"])
            self._prose(sheet, row, 1, text)

    def table(self, number: int, table: Sheet) -> None:
        """Write periods down, latest last, and series across."""
        wide = table.rows.pivot(index="period", columns=["series", "detail"], values="value")
        places = {name: place for place, name in enumerate(self.labels.index)}
        columns: list[Any] = list(wide.columns)
        columns.sort(key=lambda key: (places.get(key[0], len(places)), key))
        wide = wide.loc[wide.first_valid_index() :, columns]
        series = [name for name, _ in columns]
        names, details = pd.Series(series), pd.Series([detail for _, detail in columns])
        labels = self.labels.reindex(names).reset_index(drop=True)
        units = labels["unit"].fillna("")
        if table.unit is not None:
            units[:] = table.unit
        shared = units.iloc[0] if units.nunique() == 1 else ""
        lines = [
            "This worksheet has one table. The notes explain the marks in square brackets.",
            shared and f"Unit: {shared}.",
            table.note,
        ]
        sheet = self._sheet(
            f"Table {number}", f"Table {number}: {table.title}", *filter(None, lines)
        )
        top = 1 + sum(map(bool, lines))
        titles = labels["title"].fillna(names) + details.mask(details != "", ": " + details)
        titles = titles.mask(
            titles.str.casefold().duplicated(keep=False) | titles.str.casefold().eq("period"),
            titles + " (" + names + ")",
        )
        headers = [
            f"{it} ({unit})" if unit and not shared else it
            for it, unit in zip(titles, units, strict=True)
        ]
        self._mark_up(
            sheet,
            f"Table_{number}",
            top,
            len(wide),
            {"Period": "first"} | dict.fromkeys(headers, "header"),
        )
        sheet.set_row(top, _LINE * (1 + max(len(it) for it in headers) // (_WIDTH - 3)) + 4)
        sheet.set_column(0, 0, max(len(spelt(it)) for it in wide.index) + 4)
        sheet.set_column(1, len(names), _WIDTH)
        sheet.freeze_panes(top + 1, 1)
        sheet.repeat_rows(top)
        sheet.repeat_columns(0)
        decimals = [self._decimals(table, key[0], wide[key]) for key in columns]
        for row, (period, values) in enumerate(
            zip(wide.index, wide.to_numpy(), strict=True), top + 1
        ):
            sheet.write_string(row, 0, spelt(period))
            for column, (name, value) in enumerate(zip(series, values.tolist(), strict=True)):
                if isinstance(value, str):
                    sheet.write_string(row, column + 1, value, self.styles["absent"])
                elif math.isfinite(value):
                    marks = self.marks.get((name, period), "") if table.marked else ""
                    sheet.write_number(
                        row,
                        column + 1,
                        round(value, decimals[column]) + 0.0,
                        self._number(decimals[column], marks),
                    )
                else:
                    word = "[c]" if (name, period) in self.suppressed else "[x]"
                    sheet.write_string(row, column + 1, word, self.styles["absent"])

    def _decimals(self, table: Sheet, name: str, values: "pd.Series[float]") -> int:
        if table.decimals is not None:
            return table.decimals
        if table.unit is None and self.publication.decimals is not None:
            return self.publication.decimals
        if table.unit is None and name in self.sizes:
            size = self.sizes[name]
        else:
            size = values.abs().median() if values.dtype.kind == "f" else 0
        return max(0, 3 - math.floor(math.log10(size))) if size > 0 else 0

    def _number(self, decimals: int, marks: str) -> Any:
        """A mark is part of the format, so that the cell stays a number."""
        form = f"#,##0{'.' * bool(decimals)}{'0' * decimals}" + (
            f'" [{marks.replace(" ", ",")}]"' if marks else ""
        )
        if form not in self.styles:
            self.styles[form] = self.book.add_format({"num_format": form})
        return self.styles[form]

    def _sheet(self, name: str, title: str, *lines: str) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.hide_gridlines(2)
        sheet.set_landscape()
        sheet.set_paper(9)
        sheet.set_row(0, 24)
        sheet.write_string(0, 0, title, self.styles["title"])
        for row, line in enumerate(lines, 1):
            sheet.write_string(row, 0, line, self.styles["text"])
        return sheet

    def _prose(self, sheet: Any, row: int, column: int, text: str) -> None:
        sheet.set_row(row, _LINE * (1 + len(text) // _PROSE) + 2)
        sheet.write_string(row, column, text, self.styles["prose"])

    def _mark_up(
        self, sheet: Any, name: str, top: int, rows: int, header: Mapping[str, str]
    ) -> None:
        columns = [
            {"header": text, "header_format": self.styles[it]} for text, it in header.items()
        ]
        options = {"name": name, "columns": columns, "autofilter": False, "style": None}
        sheet.add_table(top, 0, top + rows, len(columns) - 1, options)
