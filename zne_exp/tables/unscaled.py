"""What reference circuits show of noise that folding did not scale."""

import numpy as np
from numpy.typing import NDArray

from zne_exp.extrapolation.bayes import constants

Floats = NDArray[np.float64]


def loss_of_references(references: Floats) -> float:
    """Return the share of their signal that a case's references still lack after extrapolation.

    Each is fitted by a weighted line through the logarithms of its values, which should meet 0 at zero noise.
    Only the part of their mean miss that chance does not explain counts. It is negative if they overshoot.

    Args:
        references: By scale factor and reference, the value, its standard error and the realised factor.
    """
    misses, precisions = [], []
    for value, stderr, factor in references.transpose(1, 2, 0):
        clear = (value > constants.USABLE_SCORE * stderr) & (stderr > 0)
        if len(np.unique(factor[clear])) > 1:
            line, covariance = np.polyfit(
                factor[clear], np.log(value[clear]), 1, w=value[clear] / stderr[clear], cov="unscaled"
            )
            misses.append(line[1])
            precisions.append(1 / covariance[1, 1])
    if not misses:
        return 0.0
    miss, chance = np.average(misses, weights=precisions), constants.BY_CHANCE / np.sqrt(sum(precisions))
    return float(-np.expm1(np.sign(miss) * max(abs(miss) - chance, 0)))
