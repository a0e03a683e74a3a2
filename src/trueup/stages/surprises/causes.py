"""The likely cause of a telling ratio."""

import numpy as np

NEAR = np.log(1.3)
_SPANS = {
    12: "a year's and a month's",
    4: "a year's and a quarter's",
    3: "a quarter's and a month's",
}


def power_of_ten(ratio: float) -> str:
    """Write the power of ten that a positive ratio is near, unless that is 1 or none."""
    power = round(np.log10(ratio))
    if not power or abs(np.log(ratio / 10.0**power)) > NEAR:
        return ""
    return f"{10 ** abs(power):,} times too {'large' if power > 0 else 'small'}"


def cause_of_figure(value: float, expected: float) -> str:
    """Return a sentence on what could make one figure of the other, or nothing."""
    if not value * expected:
        return ""
    if (ratio := value / expected) < 0:
        return " Its sign has changed."
    span = min(_SPANS, key=lambda it: abs(abs(np.log(ratio)) - np.log(it)))
    if abs(abs(np.log(ratio)) - np.log(span)) < 0.06:
        return f" A ratio near {span} is that of {_SPANS[span]} figure: check the period."
    power = power_of_ten(ratio)
    return power and f" It looks {power}: check its unit and its decimal mark."


def cause_of_benchmarks(ratio: float, kind: str, periods: int) -> str:
    """Say what could make benchmarks `ratio` times what the survey gives for their spans."""
    if ratio < 0:
        return "Check their sign."
    if periods > 1 and kind == "flow" and abs(np.log(ratio * periods)) < 1.4 * NEAR:
        return "They look like stocks or averages: set benchmark.kind to 'stock' or 'average'."
    if periods > 1 and kind != "flow" and abs(np.log(ratio / periods)) < 1.4 * NEAR:
        return "They look like sums over their spans: set benchmark.kind to 'flow'."
    if power := power_of_ten(ratio):
        return f"They look {power}: check the units of both."
    for span, words in _SPANS.items():
        if abs(abs(np.log(ratio)) - np.log(span)) < 0.1:
            return f"That is the ratio of {words} figure: check their periods and benchmark.kind."
    return ""
