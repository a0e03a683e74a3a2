"""Find the periods in which a series or a covariate jumped, and say whose jump it was.

A jump in a covariate is either real, and passed on to the series, or the covariate's own, as when
tax rules change. A jump in the survey may be its own too. Each cause may pass or last. With u the
score of one such shock, v the variance of u, and s the shock's variance, its Bayes factor is

    (1 + s v)^(-1/2) exp(u² s / (1 + s v) / 2)

which is averaged over `SIZES`. The causes of one period's jump then share it by their posterior
probabilities, so the figures move smoothly with the evidence.
"""

from typing import NamedTuple

import numpy as np

from trueup.core.arrays import Matrix, Vector
from trueup.core.covariates.related import Parameters, Related, Shock
from trueup.core.pooling.components import VARIANCES

CHANCE = 0.002
"""The prior probability of each cause and kind of shock in a period, if no other series has it."""
SIZES = np.geomspace(0.4, 4000, 17)
"""The standard deviations that a shock may have, in its member's usual changes on the year."""
SIZE_CHANCES = (1 + SIZES / 10) ** -0.5 / np.sum((1 + SIZES / 10) ** -0.5)
"""Their prior probabilities. The largest are slips and changes of unit, which are rarer."""
LARGEST_REAL = 0.7
"""The largest standard deviation, in logs, that a shock which is passed on can have there."""
FAINTEST = 0.1
"""A period with lower odds of a shock than this has none."""
SMALLEST_SHARE = 0.002
"""A cause that would take up less of a jump than this is dropped."""


class Found(NamedTuple):
    """Shocks, the precision of the paths given them, and `chances[cause, kind, period]`."""

    shocks: list[Shock]
    precision: Matrix
    chances: Matrix


def causes(members: int) -> list[tuple[int, bool]]:
    """List each member's own shock, and then each covariate's that is passed on."""
    own = [(member, False) for member in range(members)]
    return [*own, *((member, True) for member in range(members - 1))]


def prior_odds(chances: Matrix) -> Matrix:
    """Return each series' odds of each shock, from the `chances` that the other series gave it.

    A change in the rules strikes a covariate in all of its series at once, and so may a recession.
    """
    from_others = (CHANCE + chances.sum(axis=0) - chances) / len(chances)
    probabilities = np.maximum(from_others, CHANCE / 2)
    calm = 1 - probabilities.sum(axis=(1, 2), keepdims=True)
    return np.asarray(probabilities / calm.clip(0.05))


def find_shocks(
    related: Related,
    parameters: Parameters,
    *,
    precision: Matrix,
    score: Vector,
    odds: Matrix,
    movements: Vector,
) -> Found:
    """Admit the likeliest period's shocks, allow for them, and go on until none is left.

    `precision` and `score` are those of the members' paths without shocks. `movements` are the
    members' usual changes on the year.
    """
    listed, length = causes(related.members), related.length
    passed = parameters.loadings()[VARIANCES.index("level")].T
    own = np.eye(related.members)
    directions = np.array([(passed if passes else own)[member] for member, passes in listed])

    def along_shocks(paths: Vector) -> Matrix:
        passing = directions @ paths.reshape(related.members, length)
        return np.stack([passing, _onward_sums(passing)], axis=1)

    scores, information = along_shocks(score), _information(precision, directions)
    sizes = (movements[[member for member, _ in listed], None, None, None] * SIZES) ** 2
    log_odds = np.log(odds[..., None] * SIZE_CHANCES)
    passes_on = np.array([passes for _, passes in listed])[:, None, None, None]
    too_large = passes_on & (sizes * directions[:, -1, None, None, None] ** 2 > LARGEST_REAL**2)
    log_odds = np.where(too_large, -np.inf, log_odds)
    shocks: list[Shock] = []
    chances, explained = np.zeros(odds.shape), np.zeros((len(score), 0))
    for _ in range(length // 4):
        information = information.clip(1e-9)
        growth = sizes * information[..., None]
        absorbed = growth / (1 + growth)
        logs = log_odds + ((scores**2 / information)[..., None] * absorbed - np.log1p(growth)) / 2
        largest = max(logs.max(), 0.0)
        posterior = np.exp(np.maximum(logs - largest, -100))
        period = int(posterior.sum(axis=(0, 1, 3)).argmax())
        posterior, calm = posterior[:, :, period], np.exp(-largest)
        if posterior.sum() < FAINTEST * calm:
            break
        posterior /= posterior.sum() + calm
        chances[:, :, period] += posterior.sum(axis=-1)
        # Another cause may still be needed there, as when both series jump, but not in proportion.
        log_odds[chances[:, :, period] > SMALLEST_SHARE, period] = -np.inf
        # These variances give each cause its expected share of the jump.
        shares = (posterior * absorbed[:, :, period]).sum(axis=-1)
        variances = shares / max(1 - shares.sum(), 1e-9) / information[:, :, period]
        for cause, kind in np.argwhere(shares > SMALLEST_SHARE).tolist():
            sizing = float(variances[cause, kind]), float(chances[cause, kind, period])
            shocks.append(Shock(*listed[cause], kind, related.origin + period, *sizing))
            path = related.shock_paths(shocks[-1:], parameters)[:, 0]
            response = precision @ path - explained @ (path @ explained)
            spread = np.sqrt(1 + max(float(path @ response), 0.0))
            response /= spread
            moved, surprise = along_shocks(response), path @ score / spread
            scores, score = scores - surprise * moved, score - surprise * response
            information = information - moved**2
            explained = np.column_stack([explained, response])
    return Found(shocks, precision - explained @ explained.T, chances)


def _information(precision: Matrix, directions: Matrix) -> Matrix:
    """Return the variance of the score of each cause, each of `SHOCKS` and each period."""
    members = directions.shape[1]
    length = len(precision) // members
    blocks = precision.reshape(members, length, members, length)
    passing = np.einsum("itjt->ijt", blocks)
    later = np.einsum("isjt,st->ijs", blocks, np.tri(length).T)
    by_members = np.stack([passing, _onward_sums(2 * later - passing)], axis=2)
    return np.asarray(np.einsum("ci,cj,ijkt->ckt", directions, directions, by_members))


def _onward_sums(values: Matrix) -> Matrix:
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
