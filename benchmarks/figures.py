"""Run the benchmarks, one at a time, and write docs/figures.md. Name some to redo only those."""

import ast
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import psutil

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "figures.md"
INTRODUCTION = """# Figures

`make bench` measures everything here and rewrites this page, in about two hours on an idle
machine. `make bench ONLY="fit_speed accuracy"` redoes some. A target that is not met is marked
**missed**. On a shared machine seconds vary twofold from run to run, and ratios of times
by a third.
"""
SECTIONS = {
    "Accuracy and coverage": {
        "headline": "The latest month, as first published",
        "accuracy": "The demo survey",
        "survey_trial": "Simulated surveys of real turnover",
        "designs": "Surveys of random design",
        "labour_first_prints": "First prints of a real survey",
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


def measured(name):
    """Return a benchmark's account of itself and its figures, or nothing if it gave none."""
    script = HERE / f"{name}.py"
    print(f"Running {script.name}", flush=True)
    done = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, encoding="utf-8")
    rows = [line for line in done.stdout.splitlines() if line.startswith("| ")]
    print(done.stdout, flush=True)
    if not rows:
        return None
    table = "\n".join(["| Figure | Measured | Target |", "| --- | --- | --- |", *rows])
    account = ast.get_docstring(ast.parse(script.read_text("utf-8")))
    return f"{account}\n\n{table}\n\n`benchmarks/{script.name}`, on {hardware()}."


def main():
    known = [name for scripts in SECTIONS.values() for name in scripts]
    wanted = sys.argv[1:] or known
    if unknown := set(wanted) - set(known):
        sys.exit(f"There is no benchmark called {unknown.pop()}. Choose from {', '.join(known)}.")
    found = {name: measured(name) for name in wanted}
    old = PAGE.read_text("utf-8") if PAGE.exists() else ""
    kept = dict(re.findall(r"^### (.*?)\n\n(.*?)\n*(?=^##|\Z)", old, re.MULTILINE | re.DOTALL))
    blocks = [INTRODUCTION.strip()]
    for section, scripts in SECTIONS.items():
        blocks.append(f"## {section}")
        for name, title in scripts.items():
            if text := found.get(name) or kept.get(title):
                blocks.append(f"### {title}\n\n{text}")
    PAGE.write_text("\n\n".join(blocks) + "\n", encoding="utf-8", newline="\n")
    if lacking := [name for name, text in found.items() if text is None]:
        sys.exit(f"These gave no figures, and keep their earlier ones: {', '.join(lacking)}.")


if __name__ == "__main__":
    main()
