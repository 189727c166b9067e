"""A simulator with parameters whose names are also keys of zobench. It notes each call."""


def loss(x, rng, batch=4, period=None, token=""):
    with open("calls.txt", "a") as file:
        file.write(".")
    return ((x - period) ** 2).sum() + rng.normal(size=batch).mean()
