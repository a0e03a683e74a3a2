"""A three-part composition of 180 months, from rotation groups to smoothed shares with the choice
of components, against statsmodels' fit of one basic structural model.
"""

import sys
import time
import warnings

import numpy as np
from measuring import Figure, verdict
from statsmodels.tsa.statespace.structural import UnobservedComponents

from trueup.core.compositions.estimation import fit_components
from trueup.core.compositions.logratios import Ratios, integrate, log_ratios
from trueup.core.compositions.model import SIGNAL, Composition, CompositionForm
from trueup.core.compositions.results import Results
from trueup.core.rotation.pseudo_errors import pseudo_errors
from trueup.core.varma import fit_varma
from trueup.data.labour import simulate
from trueup.periods import parse_period
from trueup.stages.data.design import group_arrays
from trueup.stages.execution.workers import single_threaded_algebra

MONTHS, SURVEYS = 180, 10


def ours(ratios, waves):
    """From the groups to smoothed shares with errors, choosing the components on the way."""
    error = fit_varma(pseudo_errors(ratios, waves).autocovariances(1), "var", 1)[0]
    data = Composition(ratios.mean(axis=1), error, np.ones(MONTHS), 12)
    fit = fit_components(data, CompositionForm(seasonal=True), select=True)
    integrate(*Results(fit).smoothed(*SIGNAL), Ratios(np.eye(3), np.ones((3, 3))))


def theirs(ratios, _):
    series = 100 * ratios.mean(axis=1)[:, 1]
    UnobservedComponents(series, "local linear trend", seasonal=12).fit(disp=False)


def main():
    warnings.simplefilter("ignore")
    surveys = []
    for seed in range(SURVEYS):
        groups = simulate(MONTHS, seed)[0]
        origin = parse_period(groups["period"].min()).ordinal
        values, waves = group_arrays(groups, ["employed", "unemployed", "inactive"], origin, MONTHS)
        surveys.append((log_ratios(values), waves))
    took = {ours: 0.0, theirs: 0.0}
    with single_threaded_algebra():
        for method in took:
            method(*surveys[0])
        for survey in surveys:
            for method in took:
                started = time.process_time()
                method(*survey)
                took[method] += (time.process_time() - started) / SURVEYS
    return verdict([Figure("Time over statsmodels'", took[ours] / took[theirs], most=2)])


if __name__ == "__main__":
    sys.exit(main())
