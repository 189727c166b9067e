def profit(x, sold):
    return (x - 1) @ sold
