"""A whole release of 10,000 series under 1,111 nested, independently surveyed totals, over 240
months, with default settings and every standard error.
"""

import sys

from measuring import Figure, verdict
from release_scale import measured
from systems import hierarchy


def main():
    _, processor, memory = measured(hierarchy(4), 240)
    return verdict(
        [
            Figure("Processor seconds", processor),
            Figure("Peak memory, GB", memory, most=8),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
