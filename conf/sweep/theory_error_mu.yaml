# The error of each estimator against μ, at 512 samples a step.
report: error_mu
seeds: 20
set:
  problem: location
  problem.form: nonconvex
  problem.dimension: 16
  steps: 10
  optimizer.step_size: 1.0e-30  # x stays at x0, so every step measures the error there
  evaluation: {samples: 1, checkpoints: 0}
grid:
  - estimator: co
    estimator.m: 16
    estimator.mu: &mu [0.02, 0.035, 0.06, 0.1, 0.2, 0.35, 0.6, 1, 2, 3.5, 6, 10]
  - estimator: [sph, ga]
    estimator.N: 256
    estimator.mu: *mu
