_target_: zobench.problems.location.Location
form: quadratic  # or nonconvex, or rotated
dimension: 10
sigma: 1.0
strength: 1.0    # how strongly the decision shifts the distribution
x0: 1.0
lower: null
upper: null
suggested:
  like: location
  mu: 0.5
  step_size: 0.02
  co: {mu: 1.0, step_size: 0.05}
  ga: {mu: 0.5, step_size: 0.05}
  og: {mu: 0.5, step_size: 0.001}
  ogvr: {mu: 0.5, step_size: 0.002}
  orthogonal: {mu: 2.0, step_size: 0.05}
  perfgd: {mu: 0.5, step_size: 0.05}
  rademacher: {mu: 0.5, step_size: 0.05}
  rgd: {step_size: 0.01}
  sph: {mu: 2.0, step_size: 0.05}
  adam: {step_size: 0.03}  # its step is in units of x
  epoch: {mu: 2.0, step_size: 0.002}
  guided: {mu: 1.0, step_size: 0.3}
  dfo: {mu: 3.0, step_size: 0.01}
  residual: {mu: 3.0, step_size: 0.003}
  storm: {mu: 3.0, step_size: 0.1}
  stateful_perfgd: {mu: 0.5, step_size: 0.05}
