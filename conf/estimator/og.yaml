# ZO-OG: one point along one Gaussian direction.
_target_: zobench.methods.one_point.OnePoint
mu: null  # null: the value suggested for the problem
m: 1
suggested:
  pricing: {mu: 0.1, step_size: 1.0e-5}
  strategic: {mu: 2.0, step_size: 0.003}
  location: {mu: 0.5, step_size: 0.001}
  custom: {mu: 1.0, step_size: 3.0e-4}
