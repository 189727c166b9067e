def noise(rng):
    return rng.normal()
