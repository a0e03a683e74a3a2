"""Small files for the tests of reading, and the figures that come of them."""

import io
import re
import tomllib
import zipfile

import pandas as pd
import pytest

import trueup
from trueup import InputError

MONTHS = ["2019-01", "2019-02", "2019-03"]
QUARTERS = ["2019-Q1", "2019-Q2", "2019-Q3", "2019-Q4"]
SUFFIXES = {b"CHARSET": "px", b"{": "json", b"[": "json", b"PK": "xlsx", b"HEADER": "xpt"}
SUFFIXES |= {b"<stata": "dta", b"<!DOCTYPE html": "html", b"<": "xml"}


def saved(folder, content):
    """Save a file with the suffix that the program which wrote it would give."""
    content = content.encode() if isinstance(content, str) else content
    suffix = next((it for sign, it in SUFFIXES.items() if content.startswith(sign)), "dat")
    (path := folder / f"sales.{suffix}").write_bytes(content)
    return path


def figures_in(folder, content, advised=False, **settings):
    table = (as_advised if advised else trueup.read)(saved(folder, content), **settings)
    rows = table.dropna(subset="value").groupby("series")
    return {name: dict(zip(it["period"], it["value"], strict=True)) for name, it in rows}


def as_advised(path, **settings):
    """Apply the first setting that a refusal offers."""
    with pytest.raises(InputError) as refusal:
        trueup.read(path, **settings)
    advice = re.search(r'[Ss]et ([\w.]+ = (\[.*?["\d]\]|\{.*\}|".*?"|\d+))', str(refusal.value))[1]
    return trueup.read(path, **settings | tomllib.loads(advice))


def counted(periods, start=1):
    return {period: start + at for at, period in enumerate(periods)}


def workbook(**sheets):
    with pd.ExcelWriter(content := io.BytesIO()) as book:
        for name, rows in sheets.items():
            pd.DataFrame(map(dict, map(enumerate, rows))).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    return content.getvalue()


def open_document(rows):
    content = (
        '<o:document-content xmlns:o="o" xmlns:t="t" xmlns:x="x"><o:body><o:spreadsheet>'
        f'<t:table t:name="Data">{rows}</t:table></o:spreadsheet></o:body></o:document-content>'
    )
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", content)
    return packed.getvalue()


def json_stat(value, **dimensions):
    """A dimension is its codes in order, or their places or labels by code."""

    def category(given):
        labelled = isinstance(given, dict) and all(isinstance(it, str) for it in given.values())
        return {"category": {"label" if labelled else "index": given}}

    listed = {name: category(it) for name, it in dimensions.items()}
    sizes = [len(it) for it in dimensions.values()]
    return {"id": list(dimensions), "size": sizes, "dimension": listed, "value": value}


def sdmx_ml(dataset, header=""):
    return (
        '<m:StructureSpecificData xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/'
        f'message"><m:Header>{header}</m:Header>{dataset}</m:StructureSpecificData>'
    )
