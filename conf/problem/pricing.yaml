_target_: zobench.problems.pricing.Pricing
week: null      # 8, 12, 21, 25, 29 or 32: the real prices
prices: null    # or your own file; with neither, a synthetic list
price_seed: 0   # which synthetic list
products: null  # null: 30, or all of your own file
buyers: 120
cost_ratio: [0.25, 0.5]
x0: null        # in units of the highest listed price, like the bounds; null: 0.5, or your own list
lower: null
upper: null
# For a file that is ambiguous:
column: null
encoding: null
decimal: null   # point or comma
sheet: null
suggested:
  like: pricing
  mu: 0.05
  step_size: 1.0e-4
  co: {mu: 0.1, step_size: 1.0e-3}
  ga: {mu: 0.05, step_size: 3.0e-4}
  og: {mu: 0.1, step_size: 1.0e-5}
  ogvr: {mu: 0.1, step_size: 1.0e-5}
  orthogonal: {mu: 0.5, step_size: 3.0e-4}
  rademacher: {mu: 0.05, step_size: 3.0e-4}
  rgd: {step_size: 1.0e-5}
  sph: {mu: 0.5, step_size: 3.0e-4}
  adam: {step_size: 0.01}  # its step is in units of x
  epoch: {mu: 0.5, step_size: 1.0e-5}
  guided: {mu: 0.5, step_size: 0.005}
  dfo: {mu: 1.0, step_size: 3.0e-4}
  residual: {mu: 0.5, step_size: 3.0e-5}
  storm: {mu: 1.0, step_size: 0.005}
  piso: {mu: 0.1, step_size: 2.0e-4}
  score: {step_size: 2.0e-4}
