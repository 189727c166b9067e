def cost(x, centre):
    return float(((x - centre) ** 2).sum())
