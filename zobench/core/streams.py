"""Named random streams. What a run draws depends on its seed and the stream's name, not on its batch."""

import math
import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from zobench.core.arrays import Array

_KINDS: dict[str, Callable[[np.random.Generator, int], Array]] = {
    "normal": lambda rng, count: rng.standard_normal(count),
    "uniform": lambda rng, count: rng.random(count),
    "bits": lambda rng, count: rng.bit_generator.random_raw(count),
    "order": lambda rng, count: rng.permutation(count),
}
_READ_AHEAD = 2**17  # values held for all seeds together


def generator(seed: int, name: str) -> np.random.Generator:
    """Return a new NumPy generator for this seed and name, independent of those for any other."""
    sequence = np.random.SeedSequence(int(seed), spawn_key=(zlib.crc32(name.encode()),))
    return np.random.Generator(np.random.PCG64(sequence))


class _Source:
    """A buffer of one kind of random number for several seeds, read ahead to save calls to their generators."""

    def __init__(self, seeds: Array, name: str, kind: str) -> None:
        self.generators = [generator(seed, f"{name}/{kind}") for seed in seeds]
        self._fill = _KINDS[kind]
        # A single seed reads nothing ahead, so its generator's state is all there is to save.
        self._read_ahead = 0 if len(seeds) == 1 else _READ_AHEAD // len(seeds)
        self._held = self._fresh(0)

    def _fresh(self, count: int) -> Array:
        """Return `count` new values from each seed's generator, (seeds, count)."""
        return np.array([self._fill(rng, count) for rng in self.generators])

    def take(self, count: int) -> Array:
        """Return the next `count` values of each seed, (seeds, count)."""
        if len(self.generators) == 1:
            return self._fill(self.generators[0], count)[None]
        if not self._read_ahead:
            return self._fresh(count)
        held = self._held.shape[1]
        if held < count:
            fresh = self._fresh(max(count - held, self._read_ahead))
            self._held = np.concatenate([self._held, fresh], axis=1) if held else fresh
        taken, self._held = self._held[:, :count], self._held[:, count:]
        return taken


class Streams:
    """The random numbers of R runs, a stream for each. A call returns an array of shape (R, *shape).

    Runs with the same seed draw the same numbers, so those are generated once.
    """

    def __init__(self, seeds: Sequence[int], name: str) -> None:
        self._seeds, self._name = list(seeds), name
        self._distinct, self._rows = np.unique(self._seeds, return_inverse=True)
        self._sources: dict[str, _Source] = {}

    def normal(self, *shape: int) -> Array:
        """Return standard normal numbers."""
        return self._take("normal", shape)

    def uniform(self, *shape: int) -> Array:
        """Return uniform numbers in [0, 1)."""
        return self._take("uniform", shape)

    def bits(self, *shape: int) -> Array:
        """Return uniform 64-bit words."""
        return self._take("bits", shape)

    def permutation(self, count: int) -> Array:
        """Return 0 … count − 1 in random order, for a single run. The other kinds of numbers stay as they are."""
        return self._source("order").take(count)[0]

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """One NumPy generator for each run, for distributions that use a varying amount of randomness."""
        return [generator(seed, self._name) for seed in self._seeds]

    def positions(self) -> dict[str, Any]:
        """Return the states of a single run's generators, as plain data that `seek` can restore."""
        used = {kind: source.generators[0] for kind, source in self._sources.items()}
        return {kind: rng.bit_generator.state for kind, rng in {**used, "own": self.generators[0]}.items()}

    def seek(self, positions: dict[str, Any]) -> None:
        """Restore a single run's generators to the states that the method `positions` returned."""
        for kind, position in positions.items():
            generators = self.generators if kind == "own" else self._source(kind).generators
            generators[0].bit_generator.state = position

    def _source(self, kind: str) -> _Source:
        """Return the buffer of one `kind` of random number, such as "normal", and create it at its first use."""
        if kind not in self._sources:
            self._sources[kind] = _Source(self._distinct, self._name, kind)
        return self._sources[kind]

    def _take(self, kind: str, shape: tuple[int, ...]) -> Array:
        """Return the next numbers of one kind, (R, *shape). Subclasses override it to rearrange them."""
        values = self._source(kind).take(math.prod(shape))
        values = values.take(self._rows, axis=0) if len(self._rows) > 1 else values
        return values.reshape(len(self._rows), *shape)


class SharedStreams(Streams):
    """Streams with common random numbers: along the first axis of a request, the points of one group get the same."""

    def __init__(self, streams: Streams, groups: Array) -> None:
        self._streams, self._groups = streams, groups

    def _take(self, kind: str, shape: tuple[int, ...]) -> Array:
        """Draw random numbers once for each group of points, and return them for each point, (R, *shape)."""
        return self._streams._take(kind, (self._groups.max() + 1, *shape[1:]))[:, self._groups]


class ShuffledStreams(Streams):
    """Streams for reordered points, in which each point gets the random numbers that it would have had before.

    The points lie along the first axis of a request.
    """

    def __init__(self, streams: Streams, places: Array) -> None:
        self._streams, self.places = streams, places

    @cached_property
    def generators(self) -> list[np.random.Generator]:
        """The NumPy generators of the wrapped streams, which are not reordered."""
        return self._streams.generators

    def _take(self, kind: str, shape: tuple[int, ...]) -> Array:
        """Return the next random numbers, (R, *shape), reordered along the points' axis by `places`."""
        return self._streams._take(kind, shape).take(self.places, axis=1)
