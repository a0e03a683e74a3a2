from itertools import product

import numpy as np
import pandas as pd
import pytest

from trueup import InputError, inputs
from trueup.inputs.classification.assembly import load_aggregates
from trueup.inputs.snapshots import Snapshot
from trueup.settings.inputs import InputSettings

MONTHS = [f"2019-{month:02}" for month in range(1, 7)]


def long(header, rows):
    lines = [
        f"{labels},{month},{value * (10 + step)}"
        for labels, value in rows.items()
        for step, month in enumerate(MONTHS)
    ]
    return "\n".join([f"{header},period,value", *lines])


def derive(estimates, *, aggregates=None, benchmarks=None, reading=None, **classification):
    settings = InputSettings.parse({"classification": classification, "estimates": reading or {}})
    texts = {"estimates": estimates, "benchmarks": benchmarks, "aggregates": aggregates}
    files = {kind: Snapshot(kind, f"{kind}.csv", it.encode()) for kind, it in texts.items() if it}
    tables = {"benchmarks": inputs.empty("benchmarks")}
    for kind in files.keys() - {"aggregates"}:
        file = files[kind]
        tables[kind] = inputs.load(kind, file.content, file.name, getattr(settings, kind))
    tables["aggregates"], remarks = load_aggregates(files, tables, settings)
    inputs.cross_check(tables)
    assert tables["aggregates"].dtypes.equals(inputs.empty("aggregates").dtypes)
    parts = tables["aggregates"].groupby(["total", "by"])["part"].agg(set)
    found = {(total, by) if by else total: members for (total, by), members in parts.items()}
    return found, [remark.message for remark in remarks if remark.warns]


def test_crossed_columns_give_both_margins_and_the_grand_total():
    rows = {"food,n": 1, "food,s": 2, "fuel,n": 4, "fuel,s": 8, "Total,n": 5}
    found, _ = derive(long("industry,region", rows), columns=["region", "industry"])
    assert found == {
        "food | total": {"food | n", "food | s"},
        "fuel | total": {"fuel | n", "fuel | s"},
        "Total | n": {"food | n", "fuel | n"},
        "Total | s": {"food | s", "fuel | s"},
        ("Total | total", "industry"): {"food | total", "fuel | total"},
        ("Total | total", "region"): {"Total | n", "Total | s"},
    }


def test_every_breakdown_of_a_sparse_nested_and_crossed_table_sums_to_its_cells():
    random = np.random.default_rng(8)
    cells = [(f"s{i // 3}", f"d{i}", *it) for i in range(6) for it in product("ns", "xyz")]
    cells = [cell for cell in cells if random.random() < 0.7]
    values = dict(zip(cells, random.uniform(1, 1.3, len(cells)), strict=True))
    text = long("section,division,region,size", {",".join(k): v for k, v in values.items()})
    found, _ = derive(
        text,
        reading={"columns": {"series": ["section", "division", "region", "size"]}},
        columns=[["section", "division"], "region", "size"],
    )

    def truth(name):
        labels = name.split(" | ")
        return sum(
            value
            for cell, value in values.items()
            if all(label in ("total", own) for label, own in zip(labels, cell, strict=True))
        )

    assert len(found) > 50
    for total, parts in found.items():
        name = total if isinstance(total, str) else total[0]
        assert sum(map(truth, parts)) == pytest.approx(truth(name))


def test_series_are_not_added_over_a_column_that_is_not_classified():
    rows = {"sales,n": 1, "sales,s": 2, "stocks,n": 4, "stocks,s": 8}
    text, reading = long("item,region", rows), {"columns": {"series": ["item", "region"]}}
    assert derive(text, reading=reading, columns=["region"])[0] == {
        "sales | total": {"sales | n", "sales | s"},
        "stocks | total": {"stocks | n", "stocks | s"},
    }
    with pytest.raises(InputError, match=r"columns\.series"):
        derive(text, columns=["region"])


NESTED = {"total": {"food", "fuel"}, "food": {"fresh", "tins"}, "fresh": {"fish", "meat"}}


def test_columns_may_describe_series_that_have_names_and_branches_may_be_short():
    rows = {"fish,food,fresh": 1, "meat,food,fresh": 2, "tins,food,": 4, "fuel,fuel,": 8, "x,,": 3}
    assert derive(long("series,sector,group", rows), columns=[["sector", "group"]])[0] == NESTED


@pytest.mark.parametrize("last", ["series", "item"])
def test_an_aggregates_file_may_have_a_column_for_each_level(last):
    estimates = long("series", {"fish": 1, "meat": 2, "tins": 4, "fuel": 8})
    levels = f"Sector,Group,{last}\nfood,fresh,fish\nfood,fresh,meat\nfood,,tins\nfuel,fuel,fuel"
    columns = [["sector", "group", last]]
    assert derive(estimates, aggregates=levels, file="aggregates", columns=columns)[0] == NESTED


def test_a_wide_table_is_classified_like_a_long_one():
    wide = "industry,region,2019-01,2019-02\nfood,n,1,1\nfood,s,2,2\nfuel,n,4,4\nfuel,s,8,8"
    rows = {"food,n": 1, "food,s": 2, "fuel,n": 4, "fuel,s": 8}
    columns = ["industry", "region"]
    assert derive(wide, columns=columns) == derive(long("industry,region", rows), columns=columns)


def test_a_series_with_two_sets_of_labels_is_refused():
    text = "series,sector,period,value\na,x,2019-01,1\na,y,2019-02,1"
    with pytest.raises(InputError, match="row 3: sector is y for a, but x in row 2"):
        derive(text, columns=["sector"])


def test_a_total_under_an_unknown_label_is_not_counted_twice():
    text = long("region", {"Canada": 7, "east": 1, "north": 2, "west": 4})
    with pytest.raises(InputError, match=r"Canada is the sum.*classification\.total"):
        derive(text, columns=["region"])
    found, _ = derive(text, columns=["region"], total="Canada")
    assert found == {"Canada": {"east", "north", "west"}}


def test_margins_alone_are_two_breakdowns_of_the_whole():
    rows = {"food,all": 3, "fuel,all": 12, "all,n": 5, "all,s": 10}
    assert derive(long("industry,region", rows), columns=["industry", "region"])[0] == {
        ("all | all", "industry"): {"food | all", "fuel | all"},
        ("all | all", "region"): {"all | n", "all | s"},
    }


def test_no_total_is_made_of_a_code_that_one_region_does_not_break_down():
    rows = {"441,s": 1, "442,s": 2, "44,n": 4}
    columns = ["naics", "region"]
    reading = {"columns": {"series": columns}}
    found, _ = derive(
        long("naics,region", rows), reading=reading, columns=columns, prefixes="naics"
    )
    assert found == {"44 | s": {"441 | s", "442 | s"}, "44 | total": {"44 | n", "44 | s"}}


def test_a_special_grouping_is_not_added_to_the_codes_that_it_overlaps():
    text = long("series", {"4411": 1, "4412": 2, "4413": 4, "441X": 3})
    found, [warning] = derive(text, prefixes=True, lengths=[3])
    assert found == {"441": {"4411", "4412", "4413"}}
    assert "441X" in warning


def test_a_named_series_stands_for_its_code():
    rows = {"vehicles,441": 3, "cars,4411": 1, "boats,4412": 2}
    assert derive(long("series,naics", rows), prefixes="naics")[0] == {
        "vehicles": {"cars", "boats"}
    }


def test_a_total_with_blank_labels_is_not_added_to_its_own_parts():
    rows = {"fish,food,fresh": 1, "meat,food,fresh": 2, "tins,food,dry": 4, "groceries,food,": 7}
    with pytest.raises(InputError, match="groceries is the sum"):
        derive(long("series,sector,group", rows), columns=[["sector", "group"]])


def test_codes_nest_by_prefix_and_within_ranges():
    rows = {"44-45": 15, "441": 3, "4411": 1, "4412": 2, "442": 4, "452": 8, "722": 5, "shops": 9}
    assert derive(long("series", rows), prefixes=True)[0] == {
        "44-45": {"441", "442", "452"},
        "441": {"4411", "4412"},
    }


def test_prefixes_are_totals_if_they_have_benchmarks_or_a_wanted_length():
    text = long("series", {"01.11": 1, "01.12": 2, "01.21": 4})
    benchmarks = "series,period,value\n01,2019-Q1,231"
    assert derive(text, benchmarks=benchmarks, prefixes=True, lengths=[3])[0] == {
        "01": {"01.1", "01.2"},
        "01.1": {"01.11", "01.12"},
        "01.2": {"01.21"},
    }


def test_a_code_whose_subcodes_fall_short_needs_a_decision():
    text = long("series", {"441": 100, "4411": 60, "4413": 35})
    with pytest.raises(InputError, match=r'441 is steadily above.*5\.0%.*add "441"'):
        derive(text, prefixes=True)
    found, _ = derive(text, prefixes=True, incomplete=["441"])
    assert found == {"441": {"4411", "4413", "441 other"}}
    assert derive(text, prefixes=True, incomplete=False)[0] == {"441": {"4411", "4413"}}
    with pytest.raises(InputError, match="442 is not the label of a total"):
        derive(text, prefixes=True, incomplete=["441", "442"])


def test_a_labelled_total_that_its_parts_miss_is_a_warning():
    _, warnings = derive(long("region", {"total": 10, "n": 3, "s": 5}), columns=["region"])
    assert "20.0%" in warnings[0]


def test_the_aggregates_file_adds_totals_and_overrides_derived_ones():
    text = long("series", {"44": 1, "441": 5, "442": 4, "45": 2, "451": 2})
    listed = "total,part,weight\n44,441,1\n44,442,-1\nshops,44,\nshops,45,"
    found, _ = derive(text, aggregates=listed, prefixes=True)
    assert found == {"44": {"441", "442"}, "45": {"451"}, "shops": {"44", "45"}}
    with pytest.raises(InputError, match="cycle"):
        derive(text, aggregates="total,part\n44,441\n451,45", prefixes=True)


def test_overlapping_ranges_and_settings_that_give_nothing_are_refused():
    with pytest.raises(InputError, match="overlap"):
        derive(long("series", {"44-45": 1, "45-46": 2}), prefixes=True)
    with pytest.raises(InputError, match="lengths"):
        derive(long("series", {"441": 1, "442": 2}), prefixes=True)
    with pytest.raises(InputError, match=r"classification\.columns names 'sektor'"):
        derive(long("series,sector", {"a,x": 1}), columns=["sektor"])


def test_a_chain_of_totals_past_the_limit_is_refused():
    chain = pd.DataFrame({"total": range(5000), "part": range(1, 5001)})
    assert len(inputs.clean("aggregates", chain[:50], "aggregates")) == 50
    with pytest.raises(InputError, match=r"row 50: 51 lies 51 levels"):
        inputs.clean("aggregates", chain, "aggregates")


def test_all_the_problems_of_an_aggregates_file_are_reported_together():
    text = b"total,part,weight\na,b,0\na,b,1\nc,,1\nd,e,1\ne,d,1\nf,f,one"
    with pytest.raises(InputError) as refusal:
        inputs.load("aggregates", text, "f")
    rows = [line.split(":")[0] for line in str(refusal.value).splitlines()]
    assert rows == [f"f row {row}" for row in (2, 3, 4, 6, 7, 7)]


def test_raking_metadata_gives_the_same_aggregates_as_a_list():
    metadata = b"series,total1,total2,alterAnnual\na1,a,one,NA\na2,a,two,0\nb1,b,one,"
    listed = b"total,part\na,a1\na,a2\nb,b1\none,a1\none,b1\ntwo,a2"
    raked, plain = (inputs.load("aggregates", text, "f") for text in (metadata, listed))
    pd.testing.assert_frame_equal(raked.drop(columns="row"), plain.drop(columns="row"))
    assert raked["row"].tolist() == [2, 3, 4, 2, 4, 3]
    with pytest.raises(InputError, match=r"alterAnnual is 0\.5"):
        inputs.load("aggregates", metadata + b"0.5", "f")
