"""The random generators that a user's simulator gets, and the global ones that it may use.

Each sample of a user's simulator has a 64-bit key, and all its randomness follows from that key.

So a sample is the same on any worker and after any interruption, and equal keys are common random numbers.
"""

import contextlib
import random
import threading
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.random import bit_generator

_SPREAD = 0x9E3779B97F4A7C15F39CC0605CEDC835  # odd, so distinct keys are distinct places on PCG's cycle
_MASK = 2**128 - 1
_building = threading.RLock()


class _KeyedSequence(np.random.SeedSequence):
    """A stand-in for `SeedSequence(key)` that builds the real one only when it is used, as that is slow.

    `spawn`, `scipy.stats.qmc` and other bit generators ignore a generator's state, and go to its seed sequence.
    """

    key = 0
    built: np.random.SeedSequence | None = None

    @property
    def plain(self) -> np.random.SeedSequence:
        """The real `SeedSequence(key)`, built at its first use."""
        self.built = self.built or np.random.SeedSequence(self.key)
        return self.built

    entropy = property(attrgetter("plain.entropy"))
    pool = property(attrgetter("plain.pool"))
    state = property(attrgetter("plain.state"))
    n_children_spawned = property(attrgetter("plain.n_children_spawned"))

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        """Return `n_words` words of seed state from the real `SeedSequence(key)`."""
        return self.plain.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        """Return `n_children` child sequences of the real `SeedSequence(key)`."""
        return self.plain.spawn(n_children)

    def __reduce__(self) -> Any:
        return self.plain.__reduce__()


class KeyedGenerator:
    """One random generator that is reseeded for each sample, as building one takes far longer than a cheap loss."""

    def __init__(self) -> None:
        self._sequence = _KeyedSequence(0)
        self._bits = np.random.PCG64(self._sequence)
        self._generator = np.random.Generator(self._bits)
        self._state: Any = self._bits.state

    def at(self, key: int) -> np.random.Generator:
        """Reseed the one shared generator with `key`, and return it."""
        self._sequence.key, self._sequence.built = key, None
        self._state["state"]["state"] = key * _SPREAD & _MASK
        self._bits.state = self._state
        return self._generator

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KeyedGenerator, ()


def seed_globals(key: int) -> None:
    """Seed `random` and `numpy.random`, for a simulator that draws from them in place of its `rng`."""
    random.seed(key)
    np.random.seed(key % 2**32)  # noqa: NPY002


def globals_were_used(key: int) -> bool:
    """True if `random` or `numpy.random` was drawn from since `seed_globals(key)`. It changes their state."""
    found = random.random(), np.random.random()  # noqa: NPY002
    seed_globals(key)
    return found != (random.random(), np.random.random())  # noqa: NPY002


@contextlib.contextmanager
def preserve_globals() -> Iterator[None]:
    """Restore the state of `random` and `numpy.random` after the block, so that the caller's own draws go on."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


@contextlib.contextmanager
def seed_everything(key: int) -> Iterator[None]:
    """Seed every source of randomness within the block, so that each worker builds a user's class alike.

    It covers `default_rng()` without a seed, for which NumPy has no public hook.
    """
    with _building, preserve_globals():
        seed_globals(key)
        entropy = bit_generator.randbits  # type: ignore[attr-defined]
        bit_generator.randbits = random.Random(key).getrandbits  # type: ignore[attr-defined]
        try:
            yield
        finally:
            bit_generator.randbits = entropy  # type: ignore[attr-defined]
