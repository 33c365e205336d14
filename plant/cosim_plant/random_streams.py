"""One random stream for each source of randomness."""

import hashlib

import numpy as np


def stream(seed: int, name: str) -> np.random.Generator:
    """The stream of one source of chance. It depends on nothing else, so adding a source leaves the others alone."""
    return np.random.default_rng(int.from_bytes(hashlib.sha256(f"{seed}:{name}".encode()).digest()))
