"""Run the benchmarks, one at a time, and write their pages. Name some to redo only those.

docs/figures.md gets the measurements and their methods, and benchmarks/targets.md their targets.
"""

import ast
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import psutil
from shortfalls import MISSED, Row, shortfalls

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "figures.md"
TARGETS_PAGE = HERE / "targets.md"
INTRODUCTION = """# Figures

This page gives trueup's measured accuracy, coverage and speed, and says how each was measured.
Where trueup does worse than another tool, or has a weak result, the section says so.

For the time that a release takes with default settings, see [a two-way table](#a-two-way-table) and
[a large hierarchy](#a-large-hierarchy). The much larger lead over statsmodels under
[structural models](#structural-models) is measured with the automatic choices switched off.

`make bench` measures everything here and rewrites this page, in about two hours on an idle
machine. `make bench ONLY="fit_speed accuracy"` redoes some. On a shared machine seconds vary
twofold from run to run, and ratios of times by a third.
"""
TARGETS_INTRODUCTION = """# Targets

These are the ranges in which the project wants its [figures](../docs/figures.md) to lie. That page
says how each is measured, and also has the figures that have no target. `make bench` rewrites both
pages. To change a target, edit the script that measures the figure.
"""
SECTIONS = {
    "Accuracy and coverage": {
        "headline": "The latest month, as first published",
        "accuracy": "The demo survey",
        "survey_trial": "Simulated surveys of real turnover",
        "designs": "Surveys of random design",
        "labour_first_prints": "First prints of a real survey",
        "covariates": "Covariates",
        "rotating_panels": "Rotating panels of five waves",
        "windows": "Revision windows",
        "awkward": "Awkward series",
        "slips": "Planted slips",
        "agencies": "Agencies' own figures",
        "adjustment": "Calendars and first prints",
        "changes": "Breaks and back-casts",
        "derived": "Derived figures and classical methods",
        "replicates": "The noise of the replicates",
        "periodic_screen": "Finding a volatile season",
        "periodic_power": "The power of the test for one season",
        "aggregation": "Direct or indirect totals",
    },
    "Speed": {
        "fit_speed": "Structural models",
        "denton_speed": "Classical benchmarking",
        "compositions": "Compositions",
        "startup": "Fixed costs",
    },
    "Growth with size": {
        "release_scale": "A two-way table",
        "length": "Long series, and the next month",
        "hierarchy": "A large hierarchy",
        "disclosure": "Cell suppression",
        "post_adjustment": "Post-adjustment and rounding",
        "returns": "Unit-level returns",
    },
}


def hardware():
    described = Path("/proc/cpuinfo")
    names = (
        re.findall(r"model name\s*: (.*)", described.read_text("utf-8"))
        if described.exists()
        else []
    )
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{cores} cores of {names[0] if names else platform.machine()}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}, Python "
        f"{platform.python_version()}"
    )


def measure(name):
    """Run a benchmark, and return the rows of figures that it prints."""
    script = HERE / f"{name}.py"
    print(f"Running {script.name}", flush=True)
    done = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, encoding="utf-8")
    print(done.stdout, flush=True)
    return rows_in(done.stdout)


def rows_in(printed):
    lines = [line for line in printed.splitlines() if line.startswith("| ")]
    return [Row(*(cell.strip() for cell in line.split("|")[1:-1])) for line in lines]


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def figures_section(name, rows, machine):
    """Give a benchmark's account of itself, its figures, and where trueup does worse."""
    account = ast.get_docstring(ast.parse((HERE / f"{name}.py").read_text("utf-8")))
    blocks = [account, table(["Figure", "Measured"], [(row.name, row.measured) for row in rows])]
    if sentences := shortfalls(name, rows):
        blocks.append("**Where trueup does worse**")
        blocks.append("\n".join(f"- {sentence}" for sentence in sentences))
    return "\n\n".join([*blocks, f"`benchmarks/{name}.py`, on {machine}."])


def targets_section(name, rows):
    """Set each figure that has a target beside it, with the verdict."""
    judged = [
        (
            row.name,
            row.measured,
            row.target.removesuffix(MISSED),
            "**missed**" if row.target.endswith(MISSED) else "met",
        )
        for row in rows
        if row.target
    ]
    if not judged:
        return f"`{name}.py` sets no targets."
    headings = ["Figure", "Measured", "Target", "Verdict"]
    return f"`{name}.py` sets these targets.\n\n{table(headings, judged)}"


def rewrite(page, introduction, sections):
    """Write the given benchmarks' sections into a page, and keep the others as they were."""
    old = page.read_text("utf-8") if page.exists() else ""
    kept = dict(re.findall(r"^### (.*?)\n\n(.*?)\n*(?=^##|\Z)", old, re.MULTILINE | re.DOTALL))
    blocks = [introduction.strip()]
    for heading, scripts in SECTIONS.items():
        blocks.append(f"## {heading}")
        for name, title in scripts.items():
            if text := sections.get(name) or kept.get(title):
                blocks.append(f"### {title}\n\n{text}")
    page.write_text("\n\n".join(blocks) + "\n", encoding="utf-8", newline="\n")


def write_pages(results, machine):
    """Write both pages from each benchmark's rows."""
    figures = {name: figures_section(name, rows, machine) for name, rows in results.items()}
    targets = {name: targets_section(name, rows) for name, rows in results.items()}
    rewrite(PAGE, INTRODUCTION, figures)
    rewrite(TARGETS_PAGE, TARGETS_INTRODUCTION, targets)


def main():
    known = [name for scripts in SECTIONS.values() for name in scripts]
    wanted = sys.argv[1:] or known
    if unknown := set(wanted) - set(known):
        sys.exit(f"There is no benchmark called {unknown.pop()}. Choose from {', '.join(known)}.")
    results = {name: rows for name in wanted if (rows := measure(name))}
    write_pages(results, hardware())
    if lacking := [name for name in wanted if name not in results]:
        sys.exit(f"These gave no figures, and keep their earlier ones: {', '.join(lacking)}.")


if __name__ == "__main__":
    main()
