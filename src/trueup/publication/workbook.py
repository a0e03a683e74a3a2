"""Write the workbook, after the UK Analysis Function's guidance on accessible spreadsheets.

Each sheet has one marked-up table under its title. No cell is merged or left empty, nothing
depends on colour, and text is never a formula.
"""

import io
import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import pandas as pd
import xlsxwriter

from trueup.audit.errata import erratum
from trueup.audit.labels import labels_of
from trueup.audit.stored import Stored
from trueup.audit.withholding import kept_back
from trueup.errors import InputError
from trueup.messages import printable
from trueup.publication.key_figures import CHANGE, KeyFigures
from trueup.publication.sheets import Sheet, sheets
from trueup.publication.wording import (
    as_title,
    decimals_for,
    distinct,
    nature_of_figures,
    period_noun,
    spelt,
    standing,
)
from trueup.settings.derive import PublicationSettings
from trueup.stages.data.tables import KEYS
from trueup.store.exports import EXCEL_COLUMNS, cell_text

_STYLES: dict[str, dict[str, Any]] = {
    "text": {},
    "title": {"bold": True, "font_size": 16},
    "heading": {"bold": True, "font_size": 13},
    "prose": {"text_wrap": True, "valign": "top"},
    "label": {"text_wrap": True},
    "link": {"underline": 1, "font_color": "#0b57a4", "valign": "top"},
    "first": {"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"},
    "header": {"bold": True, "bottom": 1, "text_wrap": True, "align": "right", "valign": "bottom"},
    "absent": {"align": "right"},
}
_WIDTH, _PROSE, _LINE = 19, 90, 15.5
_COLUMNS_ON_A_PAGE = 8
_LONGEST_HEADING = 240
"""Excel allows a table's heading 255 characters, of which a number may need some."""


def workbook(stored: Stored, publication: PublicationSettings) -> bytes:
    """Return the workbook of a revision's public tables."""
    tables = list(sheets(stored.tables, stored.settings, publication.tables))
    content = io.BytesIO()
    options = {
        "in_memory": True,
        "default_format_properties": {"font_name": "Arial", "font_size": 11},
    }
    with xlsxwriter.Workbook(content, options) as book:
        writer = _Writer(book, stored, publication)
        book.set_properties({"title": _text(writer.title), "author": _text(publication.office)})
        writer.cover()
        writer.summary()
        contents = [(f"Table {number}", table.title) for number, table in enumerate(tables, 1)]
        writer.listing("Contents", ["Worksheet", "Table"], contents)
        writer.listing("Notes", ["Note", "Meaning"], writer.notes())
        for number, table in enumerate(tables, 1):
            writer.table(number, table)
    return content.getvalue()


def _text(text: str) -> str:
    return cell_text(printable(text))


def _headings(texts: Sequence[str]) -> list[str]:
    """Make headings that Excel accepts for a table: short, on one line, and all different.

    Excel would read `_x0041_` as a letter in the table's definition, but not in the cell.
    """
    lines = (" ".join(printable(text).split()) for text in texts)
    unescaped = (re.sub(r"(_x[0-9a-fA-F]{4})(?=_)", r"\1 ", line) for line in lines)
    return distinct(_text(line[:_LONGEST_HEADING]) or "Untitled" for line in unescaped)


def _height(text: str, width: int) -> float:
    """Return the height of a row in which a text is wrapped to a column's width."""
    lines = sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n"))
    return _LINE * lines + 2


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
        self.marks: dict[Any, str] = tables["marks"].set_index(KEYS)["marks"].to_dict()
        self.provisional = set(
            tables["marks"].loc[tables["marks"]["marks"].str.contains("p"), "period"]
        )

    def cover(self) -> None:
        """Write what the workbook is, and who stands behind it."""
        own, manifest, periods = (
            self.publication,
            self.stored.manifest,
            self.stored.tables["published"]["period"],
        )
        parts = {
            "About these tables": f"They give {len(self.labels):,} series from "
            f"{spelt(periods.min())} to {spelt(periods.max())}."
            " The summary has the latest main figures, the contents list the tables, and the notes "
            "explain the marks in them.",
            "How the figures are made": nature_of_figures(self.stored.tables),
            "Publication": standing(self.stored, own.office),
            "Withdrawn": self.stored.revision.withdrawal,
            "About this version": " ".join(erratum(manifest)),
            "Contact": own.contact,
        }
        sheet = self._sheet("Cover", self.title)
        sheet.set_column(0, 0, _PROSE)
        sheet.fit_to_pages(1, 0)
        for at, (heading, text) in enumerate(it for it in parts.items() if it[1]):
            sheet.set_row(1 + 2 * at, 2 * _LINE)
            sheet.write_string(1 + 2 * at, 0, heading, self.styles["heading"])
            self._prose(sheet, 2 + 2 * at, 0, text)

    def summary(self) -> None:
        """Write the lead in words, and a row for each of the main figures."""
        figures = KeyFigures(self.stored.tables, self.publication).leading()
        noun = period_noun(self.stored.revision.release)
        lines = [
            *textwrap.wrap(figures[0].sentence(), 185),
            "This worksheet has one table. A figure plus or minus its margin is its 95% confidence "
            "interval.",
        ]
        sheet, top = self._sheet("Summary", f"Summary: {self.title}", *lines), 1 + len(lines)
        measures = {
            "seasonally_adjusted": ("Level, seasonally adjusted", "Margin of that level"),
            CHANGE: (f"Change on the {noun} before, adjusted", f"Margin of the {noun}'s change"),
            "estimate": ("Level, not adjusted", "Margin of the unadjusted level"),
            "annual_change": (
                "Change on a year earlier, not adjusted",
                "Margin of the year's change",
            ),
        }
        words = ["Series", "Period", "Unit of levels", "Unit of changes"]
        numbers = [heading for pair in measures.values() for heading in pair]
        self._mark_up(sheet, "Summary", top, len(figures), words, numbers)
        sheet.set_row(top, 4 * _LINE + 4)
        for column, width in enumerate([40, 11, 13, 18, *[13] * len(numbers)]):
            sheet.set_column(column, column, width)
        sheet.freeze_panes(top + 1, 1)
        sheet.fit_to_pages(1, 0)
        for row, figure in enumerate(figures, top + 1):
            texts = [figure.title, spelt(figure.period), figure.unit, figure.change_unit]
            for column, text in enumerate(texts):
                sheet.write_string(row, column, _text(text) or "not stated", self.styles["label"])
            sheet.set_row(row, max(_height(figure.title, 40), _height(figure.unit, 13)))
            cell = (figure.name, figure.period)
            for place, measure in enumerate(measures):
                column = len(words) + 2 * place
                decimals = figure.change_decimals if "change" in measure else figure.decimals
                self._figure(sheet, row, column, figure.latest[measure], cell, decimals, True)
                self._figure(sheet, row, column + 1, figure.margin(measure), cell, decimals, False)

    def notes(self) -> list[tuple[str, str]]:
        """List the marks and the notes."""
        limits = self.stored.settings.marks
        return [
            ("Model estimates", nature_of_figures(self.stored.tables)),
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
        sheet.fit_to_pages(1, 0)
        self._mark_up(sheet, name, 2, len(rows), header, ())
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
        if table.grouped:
            groups = {detail: place for place, detail in enumerate(table.rows["detail"].unique())}
            columns.sort(key=lambda key: groups[key[1]])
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
        titles = labels["title"].fillna(names.map(as_title)) + details.mask(
            details != "", ": " + details
        )
        titles = titles.mask(
            titles.str.casefold().duplicated(keep=False) | titles.str.casefold().eq("period"),
            titles + " (" + names + ")",
        )
        headers = [
            f"{it} ({unit})" if unit and not shared else it
            for it, unit in zip(titles, units, strict=True)
        ]
        self._mark_up(sheet, f"Table_{number}", top, len(wide), ["Period"], headers)
        sheet.set_row(
            top, max(_height(text[:_LONGEST_HEADING], _WIDTH - 2) for text in headers) + 2
        )
        if len(headers) < _COLUMNS_ON_A_PAGE:
            sheet.fit_to_pages(1, 0)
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
                cell = (name, period)
                self._figure(sheet, row, column + 1, value, cell, decimals[column], table.marked)

    def _figure(
        self,
        sheet: Any,
        row: int,
        column: int,
        value: float | str,
        cell: tuple[str, str],
        decimals: int,
        marked: bool,
    ) -> None:
        """Write the figure of a series and period, or say why there is none."""
        if isinstance(value, str):
            sheet.write_string(row, column, _text(value), self.styles["absent"])
        elif math.isfinite(value):
            # A rate or a ratio has no marks of its own, but is as provisional as its period.
            marks = self.marks.get(cell, "p" if cell[1] in self.provisional else "")
            form = self._number(decimals, marks if marked else "")
            sheet.write_number(row, column, round(value, decimals) + 0.0, form)
        else:
            word = "[c]" if cell in self.suppressed else "[x]"
            sheet.write_string(row, column, word, self.styles["absent"])

    def _decimals(self, table: Sheet, name: str, values: "pd.Series[float]") -> int:
        if table.decimals is not None:
            return table.decimals
        if table.unit is None and self.publication.decimals is not None:
            return self.publication.decimals
        if table.unit is None and name in self.sizes:
            size = self.sizes[name]
        else:
            size = values.abs().median() if values.dtype.kind == "f" else 0
        return decimals_for(size)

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
        sheet.write_string(0, 0, _text(title), self.styles["title"])
        for row, line in enumerate(lines, 1):
            sheet.write_string(row, 0, _text(line), self.styles["text"])
        return sheet

    def _prose(self, sheet: Any, row: int, column: int, text: str) -> None:
        sheet.set_row(row, _height(text, _PROSE))
        sheet.write_string(row, column, _text(text), self.styles["prose"])

    def _mark_up(
        self,
        sheet: Any,
        name: str,
        top: int,
        rows: int,
        words: Sequence[str],
        numbers: Sequence[str],
    ) -> None:
        """Declare a table, by the headings of its columns of words and then of numbers."""
        styles = ["first"] * len(words) + ["header"] * len(numbers)
        columns = [
            {"header": text, "header_format": self.styles[style]}
            for text, style in zip(_headings([*words, *numbers]), styles, strict=True)
        ]
        options = {"name": name, "columns": columns, "autofilter": False, "style": None}
        sheet.add_table(top, 0, top + rows, len(columns) - 1, options)
