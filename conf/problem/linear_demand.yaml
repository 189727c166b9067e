# Izzo, Ying and Zou's pricing with linear demand.
_target_: zobench.problems.linear_demand.LinearDemand
dimension: 5
epsilon: 1.5
sigma: 1.0
x0: 1.0
lower: 0.0
upper: 5.0
suggested:
  mu: 0.7
  step_size: 0.005
  sph: {mu: 1.5, step_size: 0.005}
  orthogonal: {mu: 1.5, step_size: 0.005}
  co: {mu: 1.5, step_size: 0.004}
  og: {mu: 0.8, step_size: 2.0e-4}
  ogvr: {mu: 0.7, step_size: 3.0e-4}
  epoch: {mu: 2.0, step_size: 7.0e-4}
  rgd: {step_size: 0.002}
  adam: {step_size: 0.03}
  guided: {mu: 1.0, step_size: 0.03}
  dfo: {mu: 3.0, step_size: 0.03}
  residual: {mu: 2.0, step_size: 0.001}
  storm: {mu: 2.0, step_size: 0.03}
