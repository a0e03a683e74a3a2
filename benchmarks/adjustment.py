"""Gaps to agencies' own adjustment, in percentage points of monthly growth and as medians over
series. With national calendars, it is the root mean square in 18 European countries' production
(Eurostat); JDemetra+ 3.6 without calendars has 1.70. For first prints of US payrolls, it is the
mean absolute gap to the seasonal effect that the Bureau of Labor Statistics gave three years later;
JDemetra+'s best is 0.101, and 0.135 after the pandemic, and **the Bureau's own first print is
nearer in calm years**, at 0.083. The method was designed on these data, among others.
"""

import runpy
import sys

from measuring import Figure, shared, verdict

TITLES = {
    "calendars": "National calendars",
    "first-print": "First prints, 2006 to 2016",
    "after-crisis": "First prints, 2020 and 2021",
}


def main():
    trials = runpy.run_path(str(shared("tools/adjustment_trial.py")))["TRIALS"]
    return verdict([Figure(TITLES[name], run(), most=most) for name, (run, most) in trials.items()])


if __name__ == "__main__":
    sys.exit(main())
