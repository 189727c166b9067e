# Momentum with variance reduction, after Huang et al. (2022).
_target_: zobench.methods.rivals.storm.Storm
mu: null  # null: the value suggested for the problem
N: 10
m: 1
alpha: 0.9      # the weight of the new estimate, at first; it falls like η²
first_batch: 4  # the first step has this many times N directions
optimizer: {step_schedule: power, step_decay: 0.3333333333333333, step_offset: 30.0}
suggested: {like: storm}
