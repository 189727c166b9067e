"""The Python interface: `minimize` and `Optimizer`, two doors to a study."""
