"""A mark of confidentiality is kept wherever a file puts it."""

import io

import openpyxl
import pytest
from written_files import saved, sdmx_ml

import trueup

OBSERVATIONS = (
    '<Obs TIME_PERIOD="2019-01" OBS_VALUE="1"/><Obs TIME_PERIOD="2019-02" OBS_VALUE="2"/>'
)
OTHER = f'<Series A="b">{OBSERVATIONS}</Series>'
PX = 'CHARSET="ANSI";STUB="g";HEADING="t";VALUES("g")="a","b";VALUES("t")="2019M01","2019M02";'
SDMX = "STRUCTURE,A,TIME_PERIOD,OBS_VALUE,OBS_STATUS,CONF_STATUS\n" + "".join(
    f"d,{name},2019-0{month},1,A,\n" for name in "ab" for month in "12"
)
SERIES, CELL, PERIOD = [1, 1, 0, 0], [0, 1, 0, 0], [0, 1, 0, 1]


def message(before="", series='A="a"', observations=OBSERVATIONS):
    return sdmx_ml(
        f"<m:DataSet>{before}<Series {series}>{observations}</Series>{OTHER}</m:DataSet>"
    )


def formatted(number_format):
    book = openpyxl.Workbook()
    for row in [["date", "a", "b"], ["2019-01", 1, 3], ["2019-02", 2, 4]]:
        book.active.append(row)
    book.active["B3"].number_format = number_format
    book.save(content := io.BytesIO())
    return content.getvalue()


MARKED = {
    "a label that is not the name": ("Code,Title,2019-01,2019-02\na,A [c],1,2\nb,B,3,4", SERIES),
    "a name with a note": ("date,a [c] [note 2],b\n2019-01,1,3\n2019-02,2,4", SERIES),
    "a row beneath the names": ("date,a,b\n,[c],\n2019-01,1,3\n2019-02,2,4", SERIES),
    "a period down": ("date,a,b\nJan 2019,1,3\nFeb 2019 [c],2,4", PERIOD),
    "a period across": (",Jan 2019,Feb 2019 [c]\na,1,2\nb,3,4", PERIOD),
    "a period in a long file": (
        "series,period,value\na,2019-01,1\na,2019-02 [c],2\nb,2019-01,3\nb,2019-02,4",
        CELL,
    ),
    "Eurostat's @C": ("geo\t2019-01\t2019-02\na\t1\t2 @C\nb\t3\t4", CELL),
    "the Census Bureau's flags": ("date,a,a_F,b\n2019-01,1,,3\n2019-02,0,D,4", CELL),
    "a German heading": (
        "series,period,value,Vertraulich\na,2019-01,1,\na,2019-02,2,x\nb,2019-01,3,\nb,2019-02,4,",
        CELL,
    ),
    "a format that hides the number": (formatted('"x"'), CELL),
    "a format with a flag": (formatted('0" c"'), CELL),
    "a PC-Axis attribute": (
        f'{PX}ATTRIBUTE-ID="CONF_STATUS";ATTRIBUTES("a","2019M02")="C";DATA=1 2 3 4;',
        CELL,
    ),
    "a PC-Axis note": (f'{PX}CELLNOTE("*","2019M02")="Confidential";DATA=1 2 3 4;', PERIOD),
    "a PC-Axis symbol": (f'{PX}DATASYMBOL3="Data are confidential";DATA=1 "..." ".." 4;', CELL),
    "one in a second language": (
        f'{PX}DATASYMBOL1="Salattu";DATASYMBOL1[en]="Secret";DATA=1 "." 3 4;',
        CELL,
    ),
    "one for the dash": (f'{PX}DATASYMBOLNIL="x";DATA=1 "-" 3 4;', CELL),
    "one for a sum": (f'{PX}DATASYMBOLSUM="(D)";DATA=1 "......." 3 4;', CELL),
    "a PC-Axis label": (PX.replace('"a"', '"a [c]"') + "DATA=1 2 3 4;", SERIES),
    "a partial key with a period": (f"{SDMX}d,~,2019-02,,,C", PERIOD),
    "a status for a series": (f"{SDMX}d,a,,,Q,", SERIES),
    "a series without observations": (message('<Series A="a" CONF_STATUS="C"/>'), SERIES),
    "a group's older attribute": (message('<Group A="a" OBS_CONF="C"/>'), SERIES),
    "blank marks within a marked series": (
        message("", 'A="a" CONF_STATUS="C"', OBSERVATIONS.replace("/>", ' CONF_STATUS=""/>')),
        SERIES,
    ),
    "an attribute as an element": (
        message(
            observations=OBSERVATIONS[:-2] + '><Comp id="CONF_STATUS"><Value>C</Value></Comp></Obs>'
        ),
        CELL,
    ),
}


@pytest.mark.parametrize(("content", "expected"), MARKED.values(), ids=MARKED)
def test_just_the_figures_that_a_mark_is_for_are_confidential(tmp_path, content, expected):
    assert trueup.read(saved(tmp_path, content))["confidential"].tolist() == expected
