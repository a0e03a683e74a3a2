import datetime as dt
import io
import struct
import zipfile

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from trueup import InputError, inputs
from trueup.inputs import limits
from trueup.inputs.formats.opening import format_of, open_as, require_readable
from trueup.inputs.grid import Reading
from trueup.settings.inputs import FileSettings

CLEAN = pd.DataFrame(
    {
        "series": ["0441"] * 3 + ["NA"] * 3,
        "period": ["2019-01", "2019-02", "2019-03"] * 2,
        "value": [1.234, 0.0, 1e9 + 0.5, np.nan, -2.5e-7, 7.0],
    }
)


def name_for(content):
    """Name a file as the program that wrote it would."""
    suffixes = {b"PAR1": "parquet", b"DUCK": "duckdb", b"HEADER": "xpt", b"\xc2\xea": "sas7bdat"}
    suffixes |= {b"PK": "xlsx", b"\xd0\xcf": "xls", b"": "dta"}
    return "file." + next(suffix for sign, suffix in suffixes.items() if sign in content[:16])


def opened(content, **settings):
    reading = Reading(name_for(content), FileSettings(**settings))
    return open_as(format_of(reading), content, reading), reading.remarks


def cells(content, **settings):
    return opened(content, **settings)[0][0].records


def xlsx(rows, merges=(), *, from_1904=False):
    """A cell may be a pair of its value and its number format."""
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = dt.datetime(1904, 1, 1)
    for down, row in enumerate(rows, 1):
        for across, cell in enumerate(row, 1):
            value, style = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(down, across, value).number_format = style
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    return saved(book)


def xls(rows, merges=(), *, from_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = from_1904
    sheet = book.add_sheet("Sheet")
    for down, row in enumerate(rows):
        for across, cell in enumerate(row):
            value, style = cell if isinstance(cell, tuple) else (cell, "General")
            if value == "#REF!":
                sheet.row(down).set_cell_error(across, value)
            elif value is not None:
                sheet.write(down, across, value, xlwt.easyxf(num_format_str=style))
    sheet.merged_ranges.extend(merges)
    return saved(book)


def saved(book):
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def parquet(folder, query):
    with duckdb.connect() as connection:
        connection.sql(query).write_parquet(str(folder / "a.parquet"), compression="zstd")
    return (folder / "a.parquet").read_bytes()


def database(folder, script):
    with duckdb.connect(folder / "a.duckdb") as connection:
        connection.execute(script)
    return (folder / "a.duckdb").read_bytes()


def written(writer, folder, frame, **options):
    writer(frame, str(folder / "written"), **options)
    return (folder / "written").read_bytes()


def sas7bdat():
    """The clean table as a page of descriptions and a page of rows, since only SAS writes these."""

    def block(size, *fields):
        content = bytearray(size)
        for offset, shape, *values in fields:
            struct.pack_into(f"<{shape}", content, offset, *values)
        return bytes(content)

    def listing(signature, items):
        return struct.pack("<iH6x", signature, len(items) + 8) + items + bytes(8)

    names = struct.pack("<" + "3H2x" * 3, 0, 8, 6, 0, 14, 6, 0, 20, 5)
    kinds = struct.pack("<" + "2I2xBx" * 3, 16, 4, 2, 0, 8, 1, 8, 8, 1)
    descriptions = [
        block(480, (0, "I", 0xF7F7F7F7), (20, "2I", 20, len(CLEAN)), (60, "I", len(CLEAN))),
        block(12, (0, "2I", 0xF6F6F6F6, 3)),
        listing(-3, b"seriesperiodvalueMONYY  "),
        listing(-1, names),
        listing(-4, kinds),
        *(block(52, (0, "i", -1026), (34, "3H", 0, 25, length)) for length in (0, 5, 0)),
    ]
    fields = [(16, "3H", 0, len(descriptions), len(descriptions))]
    for at, text in enumerate(descriptions):
        start = 512 + 480 * at
        fields += [(24 + 12 * at, "2I", start, len(text)), (start, f"{len(text)}s", text)]
    days = (pd.to_datetime(CLEAN["period"]) - pd.Timestamp("1960")).dt.days
    rows = [
        (24 + 20 * at, "2d4s", days[at], row.value, row.series.ljust(4).encode())
        for at, row in enumerate(CLEAN.itertuples())
    ]
    magic = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    about = [(37, "B", 1), (70, "B", 20), (196, "3I", 1024, 8192, 2), (216, "8s", b"9.0401M0")]
    header = block(1024, (12, "20s", magic), *about)
    return header + block(8192, *fields) + block(8192, (16, "2H", 256, len(CLEAN)), *rows)


def clean_rows():
    return [list(CLEAN), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]


def clean_query(folder):
    CLEAN.to_csv(folder / "clean.csv", index=False)
    return f"FROM read_csv('{(folder / 'clean.csv').as_posix()}')"


SAVED_AS = {
    "xlsx": lambda _: xlsx(clean_rows()),
    "xls": lambda _: xls(clean_rows()),
    "parquet": lambda folder: parquet(folder, clean_query(folder)),
    "duckdb": lambda folder: database(folder, f"CREATE TABLE t AS {clean_query(folder)}"),
    "sas7bdat": lambda _: sas7bdat(),
    "xpt 5": lambda folder: written(pyreadstat.write_xport, folder, CLEAN, file_format_version=5),
    "xpt 8": lambda folder: written(pyreadstat.write_xport, folder, CLEAN),
    "dta 114": lambda folder: written(pd.DataFrame.to_stata, folder, CLEAN, write_index=False),
    "dta 118": lambda folder: written(pyreadstat.write_dta, folder, CLEAN),
}
either_excel = pytest.mark.parametrize("workbook", [xlsx, xls])


@pytest.mark.parametrize("kind", SAVED_AS)
def test_every_format_gives_the_clean_table_by_its_suffix_or_by_the_setting(kind, tmp_path):
    suffix, content = kind.split()[0], SAVED_AS[kind](tmp_path)
    for name, settings in {f"e.{suffix.upper()}": {}, "e.dat": {"format": suffix}}.items():
        (tmp_path / name).write_bytes(content)
        table = inputs.read(tmp_path / name, **settings)
        pd.testing.assert_frame_equal(table, CLEAN, check_exact=True, check_dtype=False)
    with pytest.raises(InputError, match="suffix"):
        inputs.read(tmp_path / "e.dat")


def test_a_workbook_may_have_the_suffix_of_another_kind():
    assert len(inputs.load("estimates", xlsx(clean_rows()), "e.xls")) == len(CLEAN)


@pytest.mark.parametrize("kind", SAVED_AS)
def test_a_file_cut_short_is_refused(kind, tmp_path):
    content = SAVED_AS[kind](tmp_path)
    kept = len(content) // 3 if kind in ("xls", "duckdb") else len(content) - 30
    with pytest.raises(InputError, match="damaged or cut short"):
        opened(content[:kept])


def test_a_transport_file_cut_between_its_records_is_refused(tmp_path):
    content = written(pyreadstat.write_xport, tmp_path, pd.concat([CLEAN] * 3))
    with pytest.raises(InputError, match="cut short"):
        opened(content[:-80])


def test_a_transport_file_cut_at_the_end_of_a_row_and_a_record_is_noticed(tmp_path):
    frame = pd.DataFrame({"a": range(13), "b": range(13)}, dtype=float)  # Five rows to a record.
    whole = written(pyreadstat.write_xport, tmp_path, frame, file_format_version=5)
    assert opened(whole)[1] == []
    assert "Check that its 10 rows are all" in opened(whole[:-80])[1][0]

    counted = bytearray(written(pyreadstat.write_xport, tmp_path, frame))
    place = counted.index(b"OBSV8   HEADER RECORD!!!!!!!") + 28
    counted[place : place + 32] = b"%15d" % 13 + b" " * 17  # As SAS writes it.
    assert len(opened(bytes(counted))[0]) == 13
    with pytest.raises(InputError, match="last rows are missing"):
        opened(bytes(counted[:-80]))


@either_excel
def test_formats_keep_leading_zeros_and_per_cent_signs_but_never_round(workbook):
    row = [(441, "0000"), (1.1, "00.0"), (0.025, "0%"), (0.01234, "0%"), (2.56, '0"%"'), True]
    assert cells(workbook([row])) == [["0441", "01.1", "2.5%", "1.2340%", 2.56, "TRUE"]]


@either_excel
def test_an_error_cell_is_not_a_blank(workbook):
    content = workbook([["series", "period", "value"], ["a", "2019-01", "#REF!"]])
    assert "C2 (#REF!)" in opened(content)[1][0]
    with pytest.raises(InputError, match=r"row 2.*#REF!"):
        inputs.load("estimates", content, name_for(content))


@either_excel
def test_dates_counted_from_1904_are_the_same_dates(workbook):
    days = [dt.datetime(2019, month, 1) for month in (1, 2, 3)]
    counts = [(day - dt.datetime(1904, 1, 1)).days for day in days]
    rows = [[(count, "mmm-yy"), count, 5] for count in counts]
    assert cells(workbook(rows, from_1904=True)) == [[day, day, 5] for day in days]


@either_excel
def test_merged_labels_are_repeated_but_titles_and_figures_are_not(workbook):
    rows = [["Title"], [None, None, 2019], ["north", 441, 5, 6], [None, None, 7]]
    merges = [(0, 0, 0, 3), (1, 1, 2, 3), (2, 3, 0, 0), (2, 3, 1, 1), (2, 3, 3, 3)]
    assert cells(workbook(rows, merges)) == [
        ["Title", None, None, None],
        [None, None, 2019, 2019],
        ["north", 441, 5, 6],
        ["north", 441, 7, None],
    ]


def test_a_hidden_sheet_is_read_only_when_named():
    book = openpyxl.Workbook()
    book.create_sheet("Old").sheet_state = "hidden"
    book["Old"]["B3"] = 1.5
    sheets, remarks = opened(saved(book))
    assert [grid.sheet for grid in sheets] == ["Sheet"]
    assert "Old" in remarks[0]
    assert cells(saved(book), sheet="old") == [[None, 1.5]]
    with pytest.raises(InputError, match="Did you mean Old"):
        opened(saved(book), sheet="Olde")


def with_formula(result):
    with xlsxwriter.Workbook(stream := io.BytesIO()) as book:
        book.add_worksheet().write_formula("A1", "=1+2", None, result)
    return stream.getvalue()


def test_a_formula_gives_its_result_and_is_refused_without_one():
    assert cells(with_formula(3)) == [[3]]
    for content in (xlsx([["=1+2"]]), with_formula(0)):
        with pytest.raises(InputError, match="A1 has not been calculated"):
            opened(content)


def test_a_workbook_that_spans_or_expands_enormously_is_refused():
    book = openpyxl.Workbook()
    book.active["XFD50000"] = 1
    with pytest.raises(InputError, match="100,000,000 cells"):
        opened(saved(book))
    stream = io.BytesIO(xlsx([[1]]))
    with zipfile.ZipFile(stream, "a") as archive:
        archive.writestr("xl/sharedStrings2.xml", " ")
        archive.filelist[-1].file_size = 10**9
    with pytest.raises(InputError, match="expands"):
        opened(stream.getvalue())


def test_files_that_are_not_read_are_named_for_what_they_are():
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("estimates.csv", "series")
    locked = b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le")
    for content, said in [(stream.getvalue(), "zip"), (locked, "password")]:
        with pytest.raises(InputError, match=said):
            opened(content)
    with pytest.raises(InputError, match=r"is a \.pdf file"):
        inputs.load("estimates", b"%PDF-1", "e.pdf")


def test_a_setting_for_another_format_is_refused():
    with pytest.raises(InputError, match="table does not apply"):
        opened(xlsx([[1]]), table="t")


def test_short_floats_and_decimals_are_read_as_they_were_written(tmp_path):
    query = "SELECT 0.1::FLOAT a, 1234.567::DECIMAL(9, 3) b, 123456792::FLOAT c"
    assert opened(parquet(tmp_path, query))[0].iloc[0].tolist() == [0.1, 1234.567, 123456792]
    frame = pd.DataFrame({"a": np.float32([0.1, 123456792])})
    content = written(pd.DataFrame.to_stata, tmp_path, frame)
    assert opened(content)[0]["a"].tolist() == [0.1, 123456792]


def test_a_time_whose_zone_is_lost_is_not_put_in_the_month_before(tmp_path):
    query = "SELECT 'a' series, TIMESTAMPTZ '2019-03-01 00:00:00+01' AS period, 1 AS value"
    with pytest.raises(InputError, match="unknown time zone"):
        inputs.load("estimates", parquet(tmp_path, query), "file.parquet")


def test_periods_that_pandas_stored_as_counts_are_periods(tmp_path):
    note = '{"columns": [{"field_name": "p", "numpy_type": "period[M]"}]}'
    path = (tmp_path / "a").as_posix()
    duckdb.sql(
        f"COPY (SELECT 590 p) TO '{path}' (FORMAT parquet, KV_METADATA {{pandas: '{note}'}})"
    )
    assert opened((tmp_path / "a").read_bytes())[0]["p"][0] == pd.Period("2019-03")


def test_a_table_is_chosen_by_its_name_which_stays_text(tmp_path):
    script = 'CREATE TABLE a AS SELECT 1 x; CREATE VIEW "b""; --" AS SELECT 2 x'
    content = database(tmp_path, script)
    assert opened(content, table='b"; --')[0]["x"].tolist() == [2]
    with pytest.raises(InputError, match="several tables"):
        opened(content)
    with pytest.raises(InputError, match="no table called"):
        opened(content, table="a WHERE false")


def test_a_view_cannot_read_another_file(tmp_path):
    with pytest.raises(InputError, match="needs another file"):
        opened(database(tmp_path, f"CREATE VIEW v AS {clean_query(tmp_path)}"))


def test_a_view_of_endless_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match="too large"):
        opened(database(tmp_path, "CREATE VIEW v AS SELECT 1, 2, 3 FROM range(1000000000000)"))


def test_a_small_parquet_file_of_endless_text_is_refused(tmp_path):
    with pytest.raises(InputError, match="expands"):
        opened(parquet(tmp_path, "SELECT repeat('x', 10000) x FROM range(210000)"))


def test_a_database_with_changes_in_its_log_is_refused(tmp_path):
    with duckdb.connect(path := tmp_path / "a.duckdb") as connection:
        connection.execute("CREATE TABLE t AS SELECT 1")
        with pytest.raises(InputError, match="CHECKPOINT"):
            require_readable(path, path.name)
    require_readable(path, path.name)


def test_a_file_past_the_limit_is_refused():
    limits.require_bytes("file", limits.FILE_BYTES)
    with pytest.raises(InputError, match="limit is 1,000 MB"):
        limits.require_bytes("file", limits.FILE_BYTES + 1)


@pytest.mark.parametrize(
    ("code", "meant"),
    [("tm", pd.Period("2019-04")), ("tq", pd.Period("2019Q2")), ("td", dt.datetime(2019, 4, 1))],
)
def test_stata_dates_are_periods(code, meant, tmp_path):
    frame = pd.DataFrame({"t": [dt.datetime(2019, 4, 1)]})
    content = written(pd.DataFrame.to_stata, tmp_path, frame, convert_dates={"t": code})
    assert opened(content)[0]["t"].tolist() == [meant]


def test_sas_formats_give_dates_quarters_and_padded_codes(tmp_path):
    days = float((dt.date(2019, 4, 1) - dt.date(1960, 1, 1)).days)
    frame = pd.DataFrame({"a": [days], "b": [days], "c": [days * 86400], "d": [441.0]})
    styles = {"a": "MONYY7.", "b": "YYQ6.", "c": "DTDATE9.", "d": "Z4."}
    table, _ = opened(written(pyreadstat.write_xport, tmp_path, frame, variable_format=styles))
    april = dt.datetime(2019, 4, 1)
    assert table.iloc[0].tolist() == [april, pd.Period("2019Q2"), april, "0441"]


def test_value_labels_replace_codes_and_special_missing_values_are_missing(tmp_path):
    frame = pd.DataFrame({"s": [1, 2, 2], "v": [-9.0, "a", 2.5]})
    labels = {"s": {1: "food", 2: "fuel"}, "v": {-9: "refused"}}
    options = {"variable_value_labels": labels, "missing_user_values": {"v": ["a"]}}
    table, remarks = opened(written(pyreadstat.write_dta, tmp_path, frame, **options))
    assert table.to_dict("list") == {"s": ["food", "fuel", "fuel"], "v": ["refused", None, 2.5]}
    assert len(remarks) == 2


@either_excel
def test_a_whole_figure_that_is_merged_over_two_periods_is_not_repeated(workbook):
    rows = [["2019-01", 200, 5], ["2019-02", None, 6]]
    assert cells(workbook(rows, [(0, 1, 1, 1)])) == rows
