# More directions or more draws at each? Every setting takes 512 samples a step.
report: n_against_m
seeds: 20
set:
  problem: location
  problem.form: nonconvex
  problem.dimension: 16
  steps: 50
  optimizer.step_size: 1.0e-30  # x stays at x0, so every step measures the error there
  evaluation: {samples: 1, checkpoints: 0}
grid:
  estimator,estimator.mu: [[sph, 1.0], [ga, 0.25]]
  estimator.N,estimator.m: [[1, 256], [4, 64], [16, 16], [64, 4], [256, 1]]
