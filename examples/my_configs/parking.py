"""A city sets the parking price x of d blocks, so that each block has a few free spaces."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfinv

import zobench


@dataclass(frozen=True, kw_only=True)
class Parking(zobench.Problem):
    dimension: int = 5  # each field is a config key
    target: float = 17.0  # cars a block
    complaints: float = 0.2  # what each euro of price adds to the loss; below 1
    location_family = True

    def draw_instance(self, rng):  # for one seed; each becomes (runs, 1, d)
        return {"cars": rng.uniform(19, 21, self.d), "slope": rng.uniform(1, 1.9, self.d)}

    def mean_cars(self, x):  # x is (runs, points, d)
        return self.instance["cars"] - self.instance["slope"] * x

    def draw(self, x, m, rng):  # (runs, points, m, d)
        return self.mean_cars(x)[:, :, None] + rng.normal(x.shape[1], m, self.d)

    def loss(self, x, draws):  # (runs, points, m)
        return (abs(draws - self.target) + self.complaints * x[:, :, None]).sum(axis=3)

    # The rest is optional.

    def loss_gradient(self, x, draws):  # for methods such as guided
        return np.full(draws.shape, self.complaints)

    def objective(self, x):  # the exact F, (runs, points)
        z = (self.mean_cars(x) - self.target) / 2**0.5
        return (2**0.5 * (z * erf(z) + np.exp(-z * z) / np.pi**0.5) + self.complaints * x).sum(axis=2)

    def optimum(self):  # for regret, (runs, 1, d)
        cars, slope = self.instance["cars"], self.instance["slope"]
        return self.clip((cars - self.target - 2**0.5 * erfinv(self.complaints / slope)) / slope)

    def objective_gradient(self, x):  # for the theory's sweeps
        return self.complaints - self.instance["slope"] * erf((self.mean_cars(x) - self.target) / 2**0.5)

    def theory_constants(self):  # for the paper's bounds, at the steepest slope
        return {"sigma": self.d**0.5, "M": 0.8 * 1.9**2, "H": 0.49 * 1.9**3}
