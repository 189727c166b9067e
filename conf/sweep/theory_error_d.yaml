# The least error at 8,192 samples a step against the dimension. Tuning finds the best μ.
report: error_d
seeds: 12
set:
  problem: location
  problem.form: nonconvex
  optimizer.step_size: 1.0e-30  # x stays at x0, so every step measures the error there
  evaluation: {samples: 1, checkpoints: 0}
grid:
  # A small dimension takes more steps, as one step says less there.
  - estimator: co
    problem.dimension,steps,estimator.m:
      [[4, 32, 1024], [8, 16, 512], [16, 8, 256], [32, 4, 128], [64, 2, 64], [128, 1, 32], [256, 1, 16]]
  - estimator: [sph, ga]
    estimator.N: 4096
    problem.dimension,steps: [[4, 32], [8, 16], [16, 8], [32, 4], [64, 2], [128, 1], [256, 1]]
tune:
  trials: 3
  metric: grad_error
  by_estimator:
    co: {estimator.mu: [0.35, 0.42, 0.5, 0.6, 0.7, 0.85, 1.0, 1.2]}
    sph: {estimator.mu: [0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0]}
    ga: {estimator.mu: [0.12, 0.15, 0.18, 0.22, 0.27, 0.33]}
