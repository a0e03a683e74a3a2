"""The sampling-error moments that Silva (1996) prints, for (employed, unemployed) over inactive."""

import numpy as np

VARIANCE = np.array([[0.000215, 0.00032], [0.00032, 0.0052142]])
FIGURE_8_7 = np.array(
    [
        [[0.422, -0.035], [0.044, 0.060]],
        [[0.268, -0.071], [0.103, -0.021]],
        [[0.134, 0.098], [0.179, 0.040]],
        [[-0.092, -0.049], [0.081, 0.019]],
        [[-0.138, 0.004], [0.059, -0.097]],
        [[-0.063, 0.160], [0.040, -0.029]],
        [[-0.054, -0.024], [-0.043, -0.116]],
        [[-0.053, -0.072], [-0.015, 0.100]],
        [[0.055, -0.007], [-0.053, 0.110]],
        [[0.090, -0.076], [0.011, -0.091]],
        [[0.103, -0.050], [0.014, 0.058]],
        [[0.069, 0.055], [0.096, 0.167]],
    ]
)
_SCALES = np.sqrt(np.diag(VARIANCE))
AUTOCOVARIANCES = np.array([VARIANCE, *(FIGURE_8_7 * np.outer(_SCALES, _SCALES))])
SWAP = np.array([[1.0, -1.0], [0.0, -1.0]])
"""Makes the second category the reference (6.15)."""
