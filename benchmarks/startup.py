"""What a run costs whatever its size. The filter is compiled on first use and then cached. The
template project has three series, so nearly all of its run is Dagster, the checks and the report.
"""

import os
import subprocess
import sys
import tempfile

from measuring import Figure, project, timed, verdict

import trueup
from trueup.data import write_template

COMPILE = "from trueup.core.statespace import compile_kernels; compile_kernels()"


def seconds(*arguments, **environment):
    command = [sys.executable, *arguments]
    options = {"check": True, "capture_output": True, "env": os.environ | environment}
    return timed(lambda: subprocess.run(command, **options))[0]


def main():
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        write_template(folder)
        in_memory = timed(lambda: trueup.release(*project(folder)), 2)[0]
        whole = seconds("-m", "trueup", "run", folder)
        compiling = seconds("-c", COMPILE, NUMBA_CACHE_DIR=cache)
    return verdict(
        [
            Figure("Seconds to compile", compiling, most=35),
            Figure("Seconds for `trueup run` on the template", whole),
            Figure("That over the same release in memory", whole / in_memory),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
