"""Random numbers that are a function of an index, and so do not depend on chunks or threads."""

import numpy as np

from .policy import kernel


@kernel
def scramble(salt: int, index: int) -> int:
    """Element `index` of the SplitMix64 stream that starts at `salt`, cut to 53 bits."""
    z = np.uint64(salt) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11))  # type: ignore[return-value]


@kernel
def uniform(salt: int, index: int) -> float:
    """A number in [0, 1) that is fixed by its arguments."""
    return scramble(salt, index) * 2.0**-53


@kernel
def add_dither(values: np.ndarray, index: np.ndarray, step: float, salt: int) -> None:
    """Add noise that is uniform over one `step`, in place."""
    for i in range(values.size):
        values[i] += step * (uniform(salt, index[i]) - 0.5)
