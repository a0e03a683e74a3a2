import re

import pandas as pd
import pytest

from trueup import InputError, inputs
from trueup.inputs import limits
from trueup.inputs.formats.encoding import decode


def refusal(rows):
    content = "\n".join(["series,period,value,se", *rows]).encode()
    with pytest.raises(InputError) as caught:
        inputs.load("estimates", content, "e.csv")
    return str(caught.value).splitlines()


def test_problems_of_every_kind_are_reported_together_in_row_order():
    lines = refusal(
        ["a,2019-01,1,", "a,2019-01,2,", "a,2019-13,3,", "a,2019-14,1O,", "a,2019-03,1,-1"]
    )
    expected = ["3: .*duplicate", "4: .*period", "5: .*period", "5: .*number", "6: .*negative"]
    assert all(re.match(f"e.csv row {it}", line) for it, line in zip(expected, lines, strict=True))


def test_past_the_cap_problems_are_counted_and_a_rare_kind_is_still_shown():
    lines = refusal([f"s{i},2019-01,1O," for i in range(100)] + ["a,2019-01,1,-1"])
    assert len(lines) == limits.PROBLEMS_SHOWN + 1
    assert "row 102: se is -1" in lines[-2]
    assert lines[-1] == "e.csv: and 81 more problem(s)."


def test_a_table_past_the_limit_on_cells_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 8)
    frame = pd.DataFrame({"series": list("abc"), "period": "2019-01", "value": 1})
    with pytest.raises(InputError, match="the limit of 8 cells"):
        inputs.clean("estimates", frame, "estimates")


@pytest.mark.parametrize(("text", "page"), [("Pečivo", "cp1250"), ("Хлеб", "cp1251")])
def test_a_code_page_is_asked_for_and_then_read(text, page):
    with pytest.raises(InputError, match="Set encoding"):
        decode(text.encode(page), "e.csv")
    assert decode(text.encode(page), "e.csv", page) == decode(text.encode(), "e.csv", page)
    assert decode(text.encode(page), "e.csv", page) == text


@pytest.mark.parametrize(
    ("page", "message"),
    [("latin99", "no encoding"), ("ascii", "not text in"), ("zlib", "no encoding")],
)
def test_a_wrong_encoding_is_refused(page, message):
    with pytest.raises(InputError, match=message):
        decode(b"caf\xe9", "e.csv", page)


def test_a_stray_byte_in_utf8_is_pointed_at():
    with pytest.raises(InputError, match="row 3: this is not text in UTF-8"):
        decode("é\né\n".encode() + "é".encode("cp1252"), "e.csv")


@pytest.mark.parametrize("cell", ["15/09/2020", "9/15/2020", "44089", "15 Sep 2020", "Sep 2020"])
def test_available_takes_any_date_that_reads_in_one_way(cell):
    content = f"series,period,value,available\na,2019,1,{cell}".encode()
    assert inputs.load("benchmarks", content, "b.csv")["available"].tolist() == ["2020-09"]
    with pytest.raises(InputError, match="set date_order"):
        inputs.load("benchmarks", content.replace(cell.encode(), b"01/09/2020"), "b.csv")
