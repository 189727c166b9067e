# The sphere at μ against the Gaussian at μ/√d.
report: sphere_gauss
seeds: 20
set:
  problem: location
  problem.form: nonconvex
  estimator.N: 256
  steps: 10
  optimizer.step_size: 1.0e-30  # x stays at x0, so every step measures the error there
  evaluation: {samples: 1, checkpoints: 0}
grid:
  - {problem.dimension: [4, 16, 64], estimator: sph, estimator.mu: [0.125, 0.25, 0.5, 1, 2, 4, 8]}
  - {problem.dimension: 4, estimator: ga, estimator.mu: [0.0625, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0]}
  - {problem.dimension: 16, estimator: ga, estimator.mu: [0.03125, 0.0625, 0.125, 0.25, 0.5, 1.0, 2.0]}
  - {problem.dimension: 64, estimator: ga, estimator.mu: [0.015625, 0.03125, 0.0625, 0.125, 0.25, 0.5, 1.0]}
