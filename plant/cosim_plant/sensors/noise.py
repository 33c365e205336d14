"""Noise in which each frame keeps a share of the last one's: a first-order autoregression of unit variance."""

from collections.abc import Iterable, Iterator
from math import sqrt

import numpy as np

from cosim_plant.arrays import Floats


def correlated(white_blocks: Iterable[Floats], correlation: float) -> Iterator[Floats]:
    """The same blocks, whose first axis is time. The first frame already has the full variance."""
    fresh_share = sqrt(1 - correlation**2)
    last: Floats | None = None
    for block in white_blocks:
        for frame in block if correlation else ():
            if last is not None:
                frame[...] = correlation * last + fresh_share * frame
            last = frame
        yield block


def independent_frames(frames: int, correlation: float) -> float:
    """How many uncorrelated frames would give a mean as good as that of so many."""
    if not correlation:
        return frames
    lags = np.arange(1, frames)
    return float(frames / (1 + 2 * (1 - lags / frames) @ correlation**lags))


def noise_shares(weights: Floats, correlation: float) -> Floats:
    """The standard deviation of each row's weighted sum of successive frames."""
    if not correlation:
        return np.asarray(np.linalg.norm(weights, axis=1))
    frames = np.arange(weights.shape[1])
    covariance = correlation ** np.abs(frames[:, None] - frames)
    return np.asarray(np.sqrt(((weights @ covariance) * weights).sum(axis=1)))
