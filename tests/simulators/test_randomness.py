"""However a simulator gets at random numbers, they follow the sample's key."""

import copy
import pickle

import numpy as np
import pytest
from numpy.random import Generator, Philox, RandomState, SeedSequence, default_rng
from scipy.stats import qmc

from zobench.simulators.randomness import KeyedGenerator

WAYS = {
    "itself": lambda rng: rng.random(),
    "half a word": lambda rng: rng.random(dtype=np.float32),
    "spawn": lambda rng: rng.spawn(1)[0].random(),
    "Philox": lambda rng: Generator(Philox(rng.bit_generator.seed_seq)).random(),
    "generate_state": lambda rng: rng.bit_generator.seed_seq.generate_state(1, np.uint64)[0],
    "entropy": lambda rng: default_rng(rng.bit_generator.seed_seq.entropy).random(),
    "pool": lambda rng: rng.bit_generator.seed_seq.pool[0],
    "state": lambda rng: default_rng(SeedSequence(**rng.bit_generator.seed_seq.state)).random(),
    "qmc": lambda rng: qmc.Sobol(1, seed=rng).random(1)[0, 0],
    "default_rng": lambda rng: default_rng(rng).random(),
    "jumped": lambda rng: Generator(rng.bit_generator.jumped()).random(),
    "RandomState": lambda rng: RandomState(rng.bit_generator).rand(),
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda rng: pickle.loads(pickle.dumps(rng))])
def test_every_way_of_seeding_follows_the_key(way, copied):
    keyed, keys = KeyedGenerator(), [0, 1, 2**32, 12345, 2**64 - 1]
    drawn = [way(keyed.at(key)) for key in keys]
    assert len(set(drawn)) == len(keys)
    assert [way(copied(keyed.at(key))) for key in reversed(keys)] == drawn[::-1]


def test_a_copy_keeps_its_own_key_and_children():
    keyed = KeyedGenerator()
    keyed.at(7).spawn(2)
    kept = copy.deepcopy(keyed._generator)
    keyed.at(8)
    assert kept.spawn(1)[0].random() == default_rng(7).spawn(3)[2].random()


def test_the_numbers_are_those_that_stored_logs_hold():
    rng = KeyedGenerator().at(12345)
    assert [rng.random(), rng.spawn(1)[0].random()] == [0.4990322996938803, 0.8699988509120198]
