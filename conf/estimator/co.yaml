# ZO-CO: central differences along every coordinate.
_target_: zobench.methods.two_point.Coordinate
mu: null  # null: the value suggested for the problem
m: 1
suggested:
  pricing: {mu: 0.1, step_size: 1.0e-3}
  strategic: {mu: 2.0, step_size: 0.1}
  location: {mu: 1.0, step_size: 0.05}
  custom: {mu: 0.5, step_size: 0.01}
