# The samples to reach E‖∇F‖² ≤ 0.3² against the dimension, from a distance of about 1 to a minimum.
# The report chooses among the settings on the even seeds, and measures its choice on the odd ones.
report: samples_d
seeds: 32
set:
  problem: location
  problem.form: nonconvex
  optimizer.step_size: 0.0833  # 1/4M
  steps: 30
  evaluation: {samples: 1, checkpoints: 30}
grid:
  - estimator: co
    estimator.m: [2, 4, 8, 16, 32, 64, 128, 256]
    estimator.mu: [0.35, 0.45, 0.6, 0.8]
    problem.dimension,problem.x0: &starts [[2, 2.607], [4, 2.4], [8, 2.254], [16, 2.15], [32, 2.077]]
  - estimator: sph
    estimator.N: &N [8, 16, 32, 64, 128, 256, 512, 1024]
    estimator.mu: [0.5, 0.7, 1.0, 1.4]
    problem.dimension,problem.x0: *starts
  - estimator: ga
    estimator.N: *N
    estimator.mu: [0.17, 0.22, 0.3, 0.4]
    problem.dimension,problem.x0: *starts
