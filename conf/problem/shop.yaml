# A shop with a calendar. Each sample is the next day, and each seed another shop.
_target_: zobench.problems.shop.Shop
products: 5        # 3 to 7
competition: true  # some who find one product too dear buy another
below: 0.2         # how far the start lies below the best prices, on average; 0: at them
has_effect: true   # false: neither the units nor the loss depend on x
x0: null           # null: a menu of its own
lower: null        # null: half of x0
upper: null        # null: 2.5 times x0
increment: 0.1
batch: 7
live: true
period: 7
max_change: null
suggested:
  mu: 0.5
  step_size: 0.002
  adam: {step_size: 0.1}
  dfo: {mu: 3.0, step_size: 1.0e-5}
  residual: {mu: 3.0, step_size: 1.0e-5}
  storm: {mu: 3.0, step_size: 0.003}
