"""The 72 features of Pourseiedrezaei, Loghmani and Keshmiri, Archives of Acoustics 44 (2019) 561-573."""

import numpy as np

from benchqa.metrics.inputs import model_input
from benchqa.signal import Floats, Signal

RATE_HZ = 44_100
FRAME = 2_205

Node = tuple[int, int]

# The paper's Table 2: each critical band's nodes, as (level, position in order of frequency).
# fmt: off
BAND_NODES: tuple[tuple[Node, ...], ...] = (
    ((8, 0),), ((8, 1),), ((8, 2), (9, 6)), ((9, 7), (8, 4)), ((8, 5),), ((7, 3),), ((8, 8),),
    ((8, 9), (8, 10)), ((8, 11),), ((7, 6), (8, 14)), ((8, 15), (7, 8)), ((7, 9),), ((6, 5),), ((6, 6),),
    ((6, 7),), ((6, 8),), ((6, 9), (6, 10)), ((6, 11), (6, 12)), ((6, 13), (5, 7)), ((5, 8),),
    ((5, 9), (5, 10)), ((5, 11), (4, 6)), ((4, 7), (4, 8)), ((4, 9), (3, 5)),
)
# fmt: on
BAND_EDGES_HZ = np.array([0, *(RATE_HZ / 2 * (nodes[-1][1] + 1) / 2 ** nodes[-1][0] for nodes in BAND_NODES)])


def wavelet_features(signal: Signal) -> Floats:
    """Return (frames, 72): each band's energy in Pa²·s, then the mean and deviation of its scalogram."""
    # Slow to import, and the shipped estimate needs only the bands' edges from this module.
    import pywt
    from scipy.signal import butter, sosfilt

    sound = model_input(signal, "The wavelet-packet model", rate=RATE_HZ, min_duration_s=FRAME / RATE_HZ)
    pascals = sosfilt(butter(3, 20, "highpass", fs=RATE_HZ, output="sos"), sound.pascals)
    tree = {(0, 0): pascals[: len(pascals) // FRAME * FRAME].reshape(-1, FRAME)}

    def coefficients(level: int, position: int) -> Floats:
        if (level, position) not in tree:
            parent = position // 2
            # Periodisation keeps the transform orthogonal; padding would add 69 coefficients to nodes of 9.
            low, high = pywt.dwt(coefficients(level - 1, parent), "db35", mode="periodization")
            # Decimating a high-pass half mirrors its spectrum, so the children of an odd node swap.
            tree[level, 2 * parent], tree[level, 2 * parent + 1] = (high, low) if parent % 2 else (low, high)
        return tree[level, position]

    bands = [np.abs(np.hstack([coefficients(*node) for node in nodes])) for nodes in BAND_NODES]
    energy = [(band**2).sum(axis=1) / RATE_HZ for band in bands]
    return np.column_stack(energy + [b.mean(axis=1) for b in bands] + [b.std(axis=1) for b in bands])
