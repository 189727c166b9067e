import sys

import numpy as np

sys.path.append("../lib")
from plant import cost


def loss(x, rng):
    return cost(x, np.loadtxt("../data/centre.txt")) + rng.normal()
