"""The template has three series, so nearly all of its run is Dagster, the checks and the report.
Processor times are the least of three.
"""

import os
import subprocess
import sys
import tempfile

from measuring import Figure, verdict

from trueup.data import write_template

COMPILE = "from trueup.core.statespace import compile_kernels; compile_kernels()"


def processor_seconds(*arguments, **environment):
    # As on any installation, Python may keep the modules that it has compiled.
    environment = os.environ | environment | {"PYTHONDONTWRITEBYTECODE": ""}
    before = os.times()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=environment)
    after = os.times()
    return (
        after.children_user + after.children_system - before.children_user - before.children_system
    )


def first_run():
    with tempfile.TemporaryDirectory() as folder:
        write_template(folder)
        return processor_seconds("-m", "trueup", "run", folder)


def main():
    rounds = [
        (first_run(), processor_seconds("-c", "import dagster, great_expectations"))
        for _ in range(3)
    ]
    whole, importing = map(min, zip(*rounds, strict=True))
    with tempfile.TemporaryDirectory() as cache:
        compiling = processor_seconds("-c", COMPILE, NUMBA_CACHE_DIR=cache)
    return verdict(
        [
            Figure("Seconds to compile, once", compiling, most=35),
            Figure("Seconds for `trueup run` on the template", whole),
            Figure(
                "That over importing Dagster and Great Expectations", whole / importing, most=2.2
            ),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
