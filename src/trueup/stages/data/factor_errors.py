"""How well each figure's seasonal and calendar effects are known."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.core.post_adjustment.weightings import cell_sizes
from trueup.stages.data.panel import Panel


def relative_factor_errors(factors: pd.DataFrame, panel: Panel, values: Matrix) -> Matrix:
    """Return the factors' standard errors as shares of some figures' sizes, NaN where unknown."""
    se, multiplicative = panel.arrays(factors[~factors["projected"]], "se", "multiplicative")
    sizes = cell_sizes(values, np.isnan(values))
    return np.where(multiplicative == 1, se, se / np.where(sizes > 0, sizes, np.nan))
