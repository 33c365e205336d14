"""The relay's recent measurements, and the averages that it takes of them."""

from typing import NamedTuple

import numpy as np

from cosim_plant.arrays import Floats


class Filtered(NamedTuple):
    """Sizes, one for each measured value."""

    mean: Floats
    at_contact: Floats  # the mean, carried on along its trend until the contacts would move
    change: Floats  # from the average before this one


class MovingAverages:
    """Two averages of `frames` each, back to back, so that their difference is a trend."""

    def __init__(self, frames: int, values: int, breaker_frames: float) -> None:
        self.frames = frames
        self._history = np.zeros((2 * frames, values))
        self._seen = 0
        mean, earlier = np.repeat([[0, 1], [1, 0]], frames, axis=1) / frames
        # The average stands half its length in the past, and the contacts move a breaker's time in the future.
        horizon = ((frames - 1) / 2 + 1 + breaker_frames) / frames
        self._filters = np.array([mean, mean + horizon * (mean - earlier), mean - earlier])
        self.newest_lengths = [2**k for k in range(frames.bit_length())]
        age = np.arange(2 * frames, 0, -1)
        self._newest = np.array([(age <= length) / length for length in self.newest_lengths])

    def next_row(self) -> Floats:
        """Drop the oldest frame. The caller fills the returned row with the newest."""
        self._history[:-1] = self._history[1:]
        self._seen += 1
        row: Floats = self._history[-1]
        return row

    def restart(self) -> None:
        self._seen = 0

    @property
    def history(self) -> Floats:
        """A row for each frame, the oldest first."""
        return self._history

    @property
    def is_full(self) -> bool:
        return self._seen >= len(self._history)

    def filtered(self) -> Filtered:
        sizes = np.abs(self._filters @ self._history)
        return Filtered(sizes[0], sizes[1], sizes[2])

    def newest(self) -> Floats:
        """The sizes of the means of the newest 1, 2, 4, … frames, a row each."""
        sizes: Floats = np.abs(self._newest @ self._history)
        return sizes

    def estimates(self) -> Floats:
        """With their signs, a row each: the mean, the mean at contact, and then those of the newest frames."""
        return np.asarray(np.vstack([self._filters[:2], self._newest]) @ self._history)

    def signed_mean(self) -> Floats | None:
        """Of as many fresh frames as there are, up to one average."""
        frames = min(self._seen, self.frames)
        return self._history[-frames:].mean(axis=0) if frames else None
