# A shop with a calendar. Each sample is the next day, and each seed another shop.
_target_: zobench.problems.shop.Shop
products: 5        # 3 to 7
competition: true  # some who find one product too dear buy another
below: 0.2         # how far the start lies below the best prices, on average; 0: at them
has_effect: true   # false: neither the units nor the loss depend on x
complements: 0.0   # the % of the other products' sales that is lost when the first price rises by 1%
leavers: 0.0       # the % of visitors who leave, over some three weeks, when all prices rise by 1%
reference: 0.0     # the % of sales lost at 1% above a price's running mean; 1% below gains a third of that
x0: null           # null: a menu of its own
lower: null        # null: half of x0
upper: null        # null: 2.5 times x0
increment: 0.1
batch: 7
live: true
period: 7
max_change: null
max_loss: null
suggested:
  mu: 0.5
  step_size: 0.002
  adam: {step_size: 0.1}
  dfo: {mu: 3.0, step_size: 1.0e-5}
  residual: {mu: 3.0, step_size: 1.0e-5}
  storm: {mu: 3.0, step_size: 0.003}
