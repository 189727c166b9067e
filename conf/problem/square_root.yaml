# Izzo, Ying and Zou's example in one dimension.
_target_: zobench.problems.square_root.SquareRoot
sigma: 1.0
x0: 0.9
lower: -1.0
upper: 1.0
suggested:
  mu: 0.15
  step_size: 0.02
  og: {mu: 0.15, step_size: 5.0e-4}
  ogvr: {mu: 0.15, step_size: 5.0e-4}
  epoch: {mu: 0.25, step_size: 0.004}
  co: {mu: 0.2, step_size: 0.002}
  rgd: {step_size: 0.002}
  guided: {mu: 0.15, step_size: 0.01}
  dfo: {mu: 0.5, step_size: 0.03}
  residual: {mu: 0.15, step_size: 0.001}
  storm: {mu: 0.3, step_size: 0.03}
