_target_: zobench.config.problems.pricing
week: null      # 8, 12, 21, 25, 29 or 32: the real prices
prices: null    # or your own file; with neither, a synthetic list
price_seed: 0   # which synthetic list
products: null  # null: 30, or all of your own file
buyers: 120
cost_ratio: [0.25, 0.5]
x0: 0.5         # in units of the highest listed price, like the bounds
lower: null
upper: null
# For a file that is ambiguous:
column: null
encoding: null
decimal: null   # point or comma
sheet: null
suggested: {mu: 0.05, step_size: 1.0e-4}
