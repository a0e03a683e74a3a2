"""A small file that stands for a vast table is refused, or read, without laying that out."""

import json

import pytest
from written_files import MONTHS, json_stat, open_document, sdmx_ml

from trueup import InputError
from trueup.project import Project


def cube(sizes):
    dimensions = {f"d{at}": [f"c{it}" for it in range(size)] for at, size in enumerate(sizes)}
    return json.dumps(json_stat({"0": 1, "1": 2}, **dimensions, time=MONTHS))


def repeated(rows, columns):
    cell = f'<t:table-cell t:number-columns-repeated="{columns}" o:value-type="float" o:value="1"/>'
    return open_document(f'<t:table-row t:number-rows-repeated="{rows}">{cell}</t:table-row>')


ATTRIBUTES = "".join(f'<Obs TIME_PERIOD="2019-01" OBS_VALUE="1" X{it}="1"/>' for it in range(6000))
VAST = {
    "a cube": cube([300] * 3),
    "a cube of many dimensions": cube([100] * 3 + [1] * 40),
    "attributes": sdmx_ml(f"<m:DataSet><Series>{ATTRIBUTES}</Series></m:DataSet>"),
    "repeated rows": repeated(1_000_000, 100),
    "a repeated cell": repeated(1, 10**10),
    "a long header": "series,period,value" + ",x" * 20_000 + "\n" + "a,2019-01,1\n" * 6_000,
    "a wide header": "date" + ",x" * 20_000 + "\n" + "2019-01,1\n" * 6_000,
}


@pytest.mark.parametrize("name", VAST)
def test_a_table_of_too_many_cells_is_refused_before_it_is_laid_out(read, name):
    with pytest.raises(InputError, match="limit of 100,000,000 cells"):
        read(VAST[name])


@pytest.mark.parametrize("sizes", [[150] * 3, [1] * 70])
def test_a_sparse_cube_gives_only_the_series_that_it_has(read, sizes):
    assert list(read(cube(sizes)).values()) == [{"2019-01": 1, "2019-02": 2}]


@pytest.mark.parametrize(
    "line",
    [
        f"provisional = {'[' * 5000}{']' * 5000}",
        f"provisional = {'[' * 100}{']' * 100}",
        f"provisional = {'9' * 5000}",
        f"provisional = 0x{'f' * 5000}",
        f"{'a.' * 3000}a = 1",
    ],
    ids=["deep", "less deep", "long", "hexadecimal", "dotted"],
)
def test_an_absurd_setting_is_refused(tmp_path, line):
    with pytest.raises(InputError, match="--set"):
        Project.open(tmp_path, [f"marks.{line}"])
    (tmp_path / "trueup.toml").write_text(f"[marks]\n{line}\n")
    with pytest.raises(InputError, match=r"trueup\.toml"):
        Project.open(tmp_path)
