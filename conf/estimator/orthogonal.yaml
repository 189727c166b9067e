# N unit directions in random orthogonal frames.
_target_: zobench.methods.two_point.Orthogonal
mu: null  # null: the value suggested for the problem
N: 10
m: 1
suggested:
  pricing: {mu: 0.5, step_size: 3.0e-4}
  strategic: {mu: 4.0, step_size: 0.1}
  location: {mu: 2.0, step_size: 0.05}
  custom: {mu: 0.5, step_size: 0.01}
