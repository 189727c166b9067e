"""Each sample of a user's simulator has a 64-bit key, and all its randomness follows from that key.

So a sample is the same on any worker and after any interruption, and equal keys are common random numbers.
"""

import contextlib
import ctypes
import random
import struct
import sys
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import bit_generator

_SPREAD = 0x9E3779B97F4A7C15F39CC0605CEDC835  # odd, so distinct keys are distinct places on PCG's cycle
_MASK = 2**128 - 1
_building = threading.RLock()


class _KeyedSequence(np.random.SeedSequence):
    """`spawn` and `scipy.stats.qmc` ignore a generator's state, and go to its seed sequence."""

    key, spawned = 0, 0

    def spawn(self, n_children: int) -> list[Any]:
        self.spawned += n_children
        return np.random.SeedSequence(self.key, n_children_spawned=self.spawned - n_children).spawn(
            n_children
        )


def _places(bits: np.random.PCG64) -> tuple[memoryview, memoryview] | None:
    """Where the object holds its state, and its flag for a spare half word. None if they are not found there."""
    if sys.implementation.name != "cpython":
        return None
    state = bits.state
    bits.state = {**state, "has_uint32": 1, "uinteger": _SPREAD % 2**32}
    memory = memoryview((ctypes.c_char * type(bits).__basicsize__).from_address(id(bits))).cast("B")
    marks = state["state"]["state"].to_bytes(16, "little"), struct.pack("<II", 1, _SPREAD % 2**32)
    if any(bytes(memory).count(mark) != 1 for mark in marks):
        return None
    at_state, at_flag = map(bytes(memory).find, marks)
    return memory[at_state : at_state + 16], memory[at_flag : at_flag + 1]


class KeyedGenerator:
    """One generator, set anew for each sample. Even NumPy's setter takes longer than a cheap loss, so the state is
    written in place where that can be done.
    """

    def __init__(self) -> None:
        self._sequence = _KeyedSequence(0)
        self._bits = np.random.PCG64(self._sequence)
        self._generator = np.random.Generator(self._bits)
        self._state: Any = self._bits.state
        self._places = _places(self._bits)

    def at(self, key: int) -> np.random.Generator:
        sequence = self._sequence
        sequence.key, sequence.spawned = key, 0
        if self._places:
            state, has_spare = self._places
            state[:], has_spare[0] = (key * _SPREAD & _MASK).to_bytes(16, "little"), 0
        else:
            self._state["state"]["state"] = key * _SPREAD & _MASK
            self._bits.state = self._state
        return self._generator

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KeyedGenerator, ()


def seed_globals(key: int) -> None:
    """For a simulator that draws from `random` or `numpy.random`, in place of its `rng`."""
    random.seed(key)
    np.random.seed(key % 2**32)  # noqa: NPY002


def moves_globals(key: int) -> bool:
    """Whether they were used since `seed_globals(key)`."""
    found = random.random(), np.random.random()  # noqa: NPY002
    seed_globals(key)
    return found != (random.random(), np.random.random())  # noqa: NPY002


@contextlib.contextmanager
def globals_kept() -> Iterator[None]:
    """The caller's own global generators go on as if nothing had happened."""
    states = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002


@contextlib.contextmanager
def all_seeded(key: int) -> Iterator[None]:
    """While a user's class is built, so that every worker builds the same problem. It covers `default_rng()`."""
    with _building, globals_kept():
        seed_globals(key)
        entropy = bit_generator.randbits  # type: ignore[attr-defined]
        bit_generator.randbits = random.Random(key).getrandbits  # type: ignore[attr-defined]
        try:
            yield
        finally:
            bit_generator.randbits = entropy  # type: ignore[attr-defined]
