"""The Python interface: `minimize` and `Optimizer`, which both run a `Study`."""
