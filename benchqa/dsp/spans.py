"""Where a condition holds."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def true_spans(holds: ArrayLike) -> NDArray[np.intp]:
    """Return a row of (start, stop) for each run of true values."""
    return np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
