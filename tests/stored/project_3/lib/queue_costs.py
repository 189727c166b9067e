def cost(x):
    return float(((x - 2) ** 2).sum())
