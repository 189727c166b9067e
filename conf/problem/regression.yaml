# Miller, Perdomo and Zrnic's linear regression, whose outcome follows the model.
_target_: zobench.problems.regression.Regression
dimension: 5
strength: 1.0
sigma: 0.5
x0: 0.0
lower: null
upper: null
suggested:
  mu: 0.6
  step_size: 0.02
  sph: {mu: 1.3, step_size: 0.02}
  orthogonal: {mu: 1.3, step_size: 0.02}
  co: {mu: 1.3, step_size: 0.01}
  og: {mu: 0.6, step_size: 5.0e-4}
  ogvr: {mu: 0.6, step_size: 5.0e-4}
  epoch: {mu: 1.3, step_size: 0.004}
  rgd: {step_size: 0.002}
  guided: {mu: 1.0, step_size: 0.03}
  dfo: {mu: 3.0, step_size: 0.03}
  residual: {mu: 1.0, step_size: 0.001}
  storm: {mu: 1.0, step_size: 0.02}
  piso: {step_size: 0.005}
