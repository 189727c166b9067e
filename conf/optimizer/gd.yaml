# The paper's Algorithm 1.
_target_: zobench.methods.updates.GradientDescent
step_size: null          # null: the value suggested for this estimator and problem
output: last             # or uniform (the theory's), or average
tail: 0.5                # the share of the steps that `average` averages
step_schedule: constant  # or geometric, power, linear, cosine
step_decay: 0.95
step_offset: 1.0         # power is (t + offset)^-decay
mu_schedule: constant
mu_decay: 0.95
mu_offset: 1.0
mu_min: 1.0e-8
