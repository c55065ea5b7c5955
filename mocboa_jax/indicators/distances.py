"""How far finished runs are from a reference front, by moocore. All objectives are minimised."""

import moocore
import numpy as np

TRUE_FRONT_POINTS = 1_000
DISTANCES = {"igd": moocore.igd, "igd_plus": moocore.igd_plus, "epsilon": moocore.epsilon_additive}


def distance(name: str, f: np.ndarray, reference_front: np.ndarray) -> float:
    """Of the rows of `f` that are not padding. With none, it is infinite."""
    points = f[np.isfinite(f).all(axis=1)]
    return float(DISTANCES[name](points, ref=reference_front)) if len(points) else np.inf


def non_dominated(f: np.ndarray) -> np.ndarray:
    """A mask of the rows of finite `f` that no other dominates. Equal rows all stay."""
    if len(f) < 2 or f.shape[1] == 1:
        return (f == f.min(axis=0, initial=np.inf)).all(axis=1)
    return moocore.is_nondominated(f, keep_weakly=True)


def spread_out(f: np.ndarray, most: int) -> np.ndarray:
    """At most `most` rows, each the farthest from those before it: dense parts then weigh no more."""
    if len(f) <= most:
        return f
    scaled = (f / np.where(np.ptp(f, axis=0) > 0, np.ptp(f, axis=0), 1)).T.copy()
    gaps, kept = np.full(len(f), np.inf), [int(f[:, 0].argmin())]
    while len(kept) < most:
        np.minimum(gaps, ((scaled - scaled[:, kept[-1], None]) ** 2).sum(axis=0), out=gaps)
        kept.append(int(gaps.argmax()))
    return f[np.unique(kept)]
