"""The tutorial, followed in order, does what it says."""

import io
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from manual import DOCS, blocks, commands

PAGE = DOCS / "tutorial.md"


def add_rows(workbook, text):
    """Type in the rows of the next month's table."""
    book = openpyxl.load_workbook(workbook)
    for sheet, row in re.findall(r"^\| `(\w+)` \| (.*) \|$", text, re.MULTILINE):
        cells = [cell.strip() for cell in row.split("|") if cell.strip()]
        book[sheet].append([float(it) if it[0].isdigit() else it for it in cells])
    book.save(workbook)


def test_the_tutorial_publishes_and_audits_two_months(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("shops").mkdir()
    workbook = shutil.copy(DOCS / "shops.xlsx", "shops")
    Path("shops/trueup.toml").write_text(*blocks(PAGE, "toml"), encoding="utf-8")
    text, printed = PAGE.read_text("utf-8"), {}
    for step in text.split("\n## ")[1:]:
        if "The next month" in step.splitlines()[0]:
            add_rows(workbook, step)
        for listed in re.findall(r"```csv\n(.*?)```", step, re.DOTALL):
            assert "food is 11,677 in 2025-06" in " ".join(printed["run"].split())
            Path("shops/corrections.csv").write_text(listed, encoding="utf-8")
        for words in commands("".join(re.findall(r"```sh\n(.*?)```", step, re.DOTALL))):
            finished = command(*words)
            assert finished.status == 0, (words, finished.err)
            printed[words[0]] = finished.out
            if words[0] == "run" and "approve" not in printed:
                assert Path(re.search(r"`(shops/drafts/.*?)`", text)[1]).exists()

    assert len(pd.read_excel("may.xlsx")) == 4 * 53
    june = pd.read_csv("shops/releases/2025-06/r1/published.csv")
    assert "corrected" in june.set_index(["series", "period"])["flags"]["food", "2025-06"]
    june = june.pivot(index="period", columns="series", values="estimate")
    parts = june[["food", "home", "apparel"]]
    np.testing.assert_allclose(parts["2024-01":"2024-12"].sum(), [13483, 3253, 2009])
    np.testing.assert_allclose(parts.sum(axis=1), june["all shops"])
    assert "shops.xlsx" in printed["explain"]
    assert all(
        cause in printed["diff"] for cause in ("survey", "models", "corrections", "benchmarks")
    )
    assert set(pd.read_csv(io.StringIO(printed["sql"]))["release"]) == {"2025-05", "2025-06"}
