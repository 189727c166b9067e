def noise(rng):
    return 0.1 * rng.normal()
