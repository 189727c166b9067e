_target_: zobench.problems.strategic.Strategic
data: synthetic  # credit, or your own file
move_cost: 1.0   # τ: an agent moves if τ times the squared distance to the boundary is below 2
x0: 1.0
lower: null
upper: null
# For a file that is ambiguous:
label: null
positive: null   # the class to approve
ignore: []       # columns to leave out
encoding: null
decimal: null    # point or comma
sheet: null
suggested:
  like: strategic
  mu: 1.0
  step_size: 0.01
  co: {mu: 2.0, step_size: 0.1}
  ga: {mu: 1.0, step_size: 0.1}
  og: {mu: 2.0, step_size: 0.003}
  ogvr: {mu: 2.0, step_size: 0.003}
  orthogonal: {mu: 4.0, step_size: 0.1}
  rademacher: {mu: 1.0, step_size: 0.1}
  rgd: {step_size: 0.01}
  sph: {mu: 4.0, step_size: 0.1}
  adam: {step_size: 0.03}  # its step is in units of x
  epoch: {mu: 4.0, step_size: 0.003}
  guided: {mu: 2.0, step_size: 1.0}
  dfo: {mu: 8.0, step_size: 0.1}
  residual: {mu: 2.0, step_size: 0.003}
  storm: {mu: 8.0, step_size: 0.2}
  piso: {mu: 1.0, step_size: 0.03}
