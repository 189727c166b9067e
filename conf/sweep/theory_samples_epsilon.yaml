# The samples to reach E‖∇F‖² ≤ ε² against ε, in dimension 4.
# The report chooses among the settings on the even seeds, and measures its choice on the odd ones.
report: samples_epsilon
seeds: 32
set:
  problem: location
  problem.form: nonconvex
  problem.dimension: 4
  problem.x0: 2.4
  optimizer.step_size: 0.0833  # 1/4M
  steps: 45
  evaluation: {samples: 1, checkpoints: 45}
grid:
  - estimator: co
    estimator.m: [2, 4, 8, 16, 32, 64, 128, 256, 512, 1024]
    estimator.mu: [0.25, 0.33, 0.45, 0.6, 0.8]
  - estimator: sph
    estimator.N: &N [8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096]
    estimator.mu: [0.27, 0.36, 0.5, 0.65, 0.9]
  - estimator: ga
    estimator.N: *N
    estimator.mu: [0.13, 0.18, 0.24, 0.32, 0.43]
