"""From a user's seed to the keys of independent streams."""

import hashlib
from typing import Union

import numpy as np
from numpy.typing import NDArray

from . import checks

Seed = Union[int, "np.random.SeedSequence", None]  # quoted, so that NumPy need not load its generators

_PURPOSES = ("estimate", "trial", "sample", "variates", "tuning", "look-ahead")
_TERMS = ("cheap", "correction", "fine", "both", "rounding")


def as_integer(seed: Seed) -> int:
    """One integer that stands for the seed, so that a result can name it and be repeated."""
    if seed is None:
        seed = np.random.SeedSequence()
    if not isinstance(seed, np.random.SeedSequence):
        return checks.integer("seed", seed, 0)
    if isinstance(seed.entropy, int) and not seed.spawn_key:
        return seed.entropy
    return int.from_bytes(seed.generate_state(4).astype("<u4").tobytes(), "little")


def stream_key(
    seed: int, purpose: str, level: int = 0, term: str = "cheap", nested: bool = True, sobol: bool = False
) -> NDArray[np.uint64]:
    """The 512 bits from which the kernels seed every chunk of one term.

    Nested candidates share their bits, so that they are compared on the same paths. No nesting has its own,
    since a level may turn to it on the evidence of its nested samples, and so have Sobol points.
    """
    path = (_PURPOSES.index(purpose), level, _TERMS.index(term), nested + 2 * sobol)
    digest = hashlib.blake2b(f"{seed:x} {path}".encode()).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)
