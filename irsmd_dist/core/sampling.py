"""Random samples as a pure function of (seed, path, stream, step), from the counter-based Philox generator.

Stored runs are identified by their seed and path, so the numbers drawn here must never change.
"""

from dataclasses import dataclass

import numpy as np

from irsmd_dist.core.arrays import Array, Indices

_STREAMS = {"f": 0, "h": 1, "method": 2}
_WORDS_PER_COUNTER = 4


@dataclass(frozen=True)
class SamplePath:
    """A reproducible sequence of random numbers for a run, in which any step's numbers can be drawn directly.

    `seed` and `path`, the number of the repetition, choose the sequence. It has three independent streams: "f" for
    sampling the loss f, "h" for sampling the regulariser h, and "method" for a method's own randomness.
    """

    seed: int
    path: int

    def uniform(self, stream: str, start: int, stop: int, per_step: int) -> Array:
        """Return `per_step` uniform random numbers in [0, 1) for each step start ≤ k < stop, one row per step.

        `stream` chooses one of three independent sequences: "f", "h" or "method".
        """
        counter, skip = divmod(start * per_step, _WORDS_PER_COUNTER)
        key = np.array([self.seed, self.path << 8 | _STREAMS[stream]], dtype=np.uint64)
        words = np.random.Philox(key=key, counter=counter).random_raw(skip + (stop - start) * per_step)[skip:]
        words >>= np.uint64(11)
        return np.multiply(words.view(np.int64).reshape(-1, per_step), 2.0**-53, dtype=np.float64)

    def draw(
        self, stream: str, start: int, stop: int, batch: int, count: int, probabilities: Array | None = None
    ) -> Indices:
        """Return `batch` random indices below `count` for each step start ≤ k < stop, one row per step.

        The indices are drawn with replacement, uniformly unless `probabilities` is given. `stream` chooses one of three
        independent sequences: "f", "h" or "method".
        """
        uniform = self.uniform(stream, start, stop, batch)
        if probabilities is None:
            return (uniform * count).astype(np.int64)
        return np.searchsorted(np.cumsum(probabilities)[:-1], uniform, side="right")
