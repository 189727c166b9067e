"""A simulator that reads a file which no key names."""

from pathlib import Path


def loss(x, rng):
    return ((x - float(Path("centre.txt").read_text())) ** 2).sum() + rng.normal()
