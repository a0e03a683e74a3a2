"""Estimating from 10 million returns in a CSV file. The yardstick is a plain sum of that file by
series and period, in DuckDB.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import psutil
from measuring import Figure, verdict

MONTHS, STRATA, SAMPLE = 100, 500, 200
RETURNS = f"""SELECT 'unit' || h || '-' || (k + 10 * t) AS unit,
    printf('%d-%02d', 2015 + t // 12, t % 12 + 1) AS period, 'h' || h AS stratum,
    's' || h // 5 AS series, round((10 + hash(h, k + 10 * t) % 90) * (1 + random()), 2) AS value,
    10 + hash(h, k + 10 * t) % 90 AS auxiliary
FROM range({MONTHS}) a(t), range({STRATA}) b(h), range({SAMPLE}) c(k)"""
POPULATION = f"SELECT 'h' || h AS stratum, 5000 AS count, 272500 AS total FROM range({STRATA}) b(h)"
DELIVER = """import sys, pathlib
from trueup.project import Project
Project.open(pathlib.Path(sys.argv[1]), [f"inputs.returns.estimator={sys.argv[2]}"]).deliver()"""


def main():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "returns.csv"))
        duckdb.sql(RETURNS).write_csv(path)
        duckdb.sql(POPULATION).write_csv(str(Path(folder, "strata.csv")))
        started = time.perf_counter()
        duckdb.read_csv(path).aggregate("series, period, sum(value)").fetchall()
        reading = time.perf_counter() - started
        for estimator in sys.argv[1:] or ("separate-ratio", "matched-pairs"):
            started, peak = time.perf_counter(), 0
            child = psutil.Popen([sys.executable, "-c", DELIVER, folder, estimator])
            while child.poll() is None:
                peak = max(peak, child.memory_info().rss)
                time.sleep(0.02)
            if child.returncode:
                raise subprocess.CalledProcessError(child.returncode, estimator)
            took = time.perf_counter() - started
            figures += [
                Figure(f"{estimator}: peak memory, GB", peak / 1e9, most=2),
                Figure(f"{estimator}: seconds", took),
                Figure(f"{estimator}: time over the yardstick", took / reading),
            ]
    return verdict(figures)


if __name__ == "__main__":
    sys.exit(main())
