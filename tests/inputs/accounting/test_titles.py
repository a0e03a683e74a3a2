"""A title, a section's year or a heading without a period is never passed over."""

import pytest
from written_files import MONTHS, counted, workbook

from trueup import InputError

A = counted(MONTHS)
DOWN = "Month,a\n2019-01,1\n2019-02,2\n2019-03,3"
ACROSS = "Item,2019-01,2019-02,2019-03\na,1,2,3"

REFUSED = {
    "a block with another title": (
        f"Dollars\n{DOWN}\n\nIndex\nMonth,a\n2019-04,100",
        "row 7: 'Index' in column 1 is a new title",
    ),
    "one without the header": (f"{DOWN}\nSeasonally adjusted\n2019-04,4", "is a new title"),
    "one whose title has fewer words": (
        f"Not seasonally adjusted\n{DOWN}\nSeasonally adjusted\nMonth,a\n2019-04,4",
        "is a new title",
    ),
    "one on another base": (
        f"Index 2015=100\n{DOWN}\nIndex 2019=100\nMonth,a\n2019-04,4",
        "'Index 2019=100' in column 1",
    ),
    "one in thousands": (f"Sales ($)\n{DOWN}\nSales ($000)\nMonth,a\n2019-04,4", "is a new title"),
    "titles over the periods": (
        ",Dollars,,,Index\nItem,2019-01,2019-02,2019-03,2019-04\na,1,2,3,100",
        "row 1: 'Index' in column 5 is a new title",
    ),
    "blocks side by side": (
        "Dollars,,,,Index,\nItem,2019-01,2019-02,2019-03,Item,2019-04\na,1,2,3,a,100",
        "row 1: 'Index' in column 5 is a new title",
    ),
    "a last column without a period": (
        "Item,Jan 2019,Feb 2019,Mar 2019,Flash\na,1,2,3,4",
        "row 2: '4' in column 5 is a figure for 'Flash'",
    ),
    "one in any language, before a total": (
        "Item,2019-01,2019-02,2019-03,Ennakko,Total\na,1,2,3,40,46",
        "is a figure for 'Ennakko'",
    ),
    "a first one, if the newest come first": (
        "Item,Flash,Mar 2019,Feb 2019,Jan 2019\na,4,3,2,1",
        "is a figure for 'Flash'",
    ),
    "a section of another year": (
        f"{ACROSS}\nYear 2020\nb,4,5,6",
        "row 3: 'Year 2020' in column 1 heads figures that are dated 2019",
    ),
    "one of the same series": (f"{ACROSS}\n2020\na,4,5,6", "row 3: '2020' in column 1"),
    "one with more words": (f"{ACROSS}\nVentes en 2020/21\nb,4,5,6", "that are dated 2019"),
    "one between periods that run down": (f"{DOWN}\nYear 2020,\n2019-04,4", "are dated 2019"),
    "one over a year that runs on": (
        "Year,Month,a\n2019,Jan,1\n,Feb,2\n,Mar,3\nSales in 2020\n,Apr,4",
        "row 5: 'Sales in 2020' in column 1 heads figures that are dated 2019",
    ),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_heading_that_may_change_the_figures_is_quoted_with_a_setting(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, advised=True) == {"a": A}


def test_a_section_s_year_in_a_cell_of_its_own_is_no_figure(read):
    with pytest.raises(InputError, match="row 3: '2020' in column 2 would be read as a figure"):
        read(f"{ACROSS}\nYear,2020,,\nb,4,5,6")


HARMLESS = [
    "Table 1. Sales\n$m\nMonth,a\n2019-01,1\n2019-02,2\nSource: a survey\n"
    "Table 1. Sales (continued)\nMonth,a\n2019-03,3",
    "Month,a\nYear 2019\n2019-01,1\n2019-02,2\nProvisional figures\n2019-03,3",
    ",Actual,,Forecast\n" + ACROSS,
    "Sales,,,$ million\n" + ACROSS,
    "No.,Item,2019-01,2019-02,2019-03,Insgesamt,Rank,No.\n7,a,1,2,3,6,1,7",
    *(
        ACROSS.replace("\n", f"\n{section},,,\n")
        for section in ("Year 2019", "2015=100", "At 2015 prices", "SIC 2007", "EU (from 2020)")
    ),
]


@pytest.mark.parametrize("content", HARMLESS)
def test_a_heading_that_leaves_the_figures_as_they_are_is_passed_over(read, content):
    assert list(read(content).values()) == [A]


def sheets(names, titles, second="a"):
    early = [[titles[0]], ["Month", "a"], ["2019-01", 1], ["2019-02", 2]]
    late = [[titles[1]], ["Month", second], ["2019-03", 3]]
    return workbook(**dict(zip(names, (early, late), strict=True)))


@pytest.mark.parametrize(
    ("names", "titles"),
    [(("Sheet1", "Sheet2"), ("Dollars", "Index")), (("Exports", "Imports"), ("Trade", "Trade"))],
)
def test_sheets_with_other_titles_are_joined_only_on_request(read, names, titles):
    with pytest.raises(InputError, match=r"names or titles: '(Dollars', 'Index|Exports', 'Imp)"):
        read(sheets(names, titles))
    assert read(sheets(names, titles), advised=True) == {"a": A}
    assert list(read(sheets(names, titles, second="b"))) == ["a", "b"]


def test_sheets_whose_titles_differ_only_in_their_periods_are_joined(read):
    titles = ("Table 1a: Sales, January to February 2019", "Table 1b: Sales, March 2019")
    assert read(sheets(("Jan-Feb", "Mar"), titles)) == {"a": A}


def test_a_block_that_repeats_the_periods_is_named_by_its_title_and_not_by_its_header(read):
    content = "Month,a,b\n2019-01,1,2\nImports,,\nMonth,a,b\n2019-01,3,4"
    assert list(read(content)) == ["Imports | a", "Imports | b", "a", "b"]
