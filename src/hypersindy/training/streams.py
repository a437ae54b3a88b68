"""All of training's randomness, as a function of the seed and the place in the run.

No generator lives longer than a step, so a resumed run has no random state to restore, and the
global state is never touched.
"""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    WEIGHTS = 1
    ORDER = 2
    NOISE = 3
    PRIOR = 4
    SPLIT = 5
    VALIDATION = 6

    def rng(self, seed: int, step: int = 0, rank: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.value, step, rank, seed])
