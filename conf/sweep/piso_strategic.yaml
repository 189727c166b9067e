# The strategic table of Chayti, Mirrokni and Jaggi, "Partially Informed Stochastic Optimization via Zeroth-Order
# Residual Tracking" (arXiv:2610.13871), on the real credit data.
seeds: 100
set:
  problem: strategic
  problem.data: credit
  budget: 10000
  estimator.m_growth: 2
  optimizer.mu_schedule: geometric
  optimizer.mu_decay: 0.95
  optimizer.step_schedule: geometric
grid:
  - &rival
    problem.move_cost: &costs [0.5, 1.0, 2.0, 4.0, 8.0]
    estimator: ga
    estimator.label: ZO-TG
    estimator.m: 30
    estimator.N: 1
    estimator.mu: 10.0
    optimizer.mu_min: 0.1
    optimizer.step_size: 1.0
    optimizer.step_decay: 0.95
  - &guided {<<: *rival, estimator: guided, estimator.label: GZO-HS, estimator.alpha: 0.0, estimator.gamma: 0.98}
  - {<<: *guided, estimator.label: GZO-NS, estimator.guide_samples: 100}
  # A step has 3·(30 + 2t) draws, of which 0.67 go to ∇ₓf at first. How the source splits a step is our guess.
  - &piso
    problem.move_cost: *costs
    estimator: piso
    estimator.label: Gaussian PISO
    estimator.m: 15
    estimator.guide_samples: 60
    estimator.mu: 3.0
    estimator.gamma: 3.0
    estimator.rho: 0.98
    optimizer.step_size: 0.7
    optimizer.step_decay: 0.98
  - {<<: *piso, estimator.label: Cycle PISO, estimator.cycle: 6}
reference:
  source: >-
    Chayti, Mirrokni and Jaggi (arXiv:2610.13871), from the README of their repository alirezamirrokni/PISO.
    The paper itself was not at hand.
  count: 100
  rows:
    - problem.move_cost: 0.5
      test_loss: {GZO-NS: 0.891, GZO-HS: 0.846, ZO-TG: 1.428, Gaussian PISO: 0.624, Cycle PISO: 0.622}
    - problem.move_cost: 1
      test_loss: {GZO-NS: 0.912, GZO-HS: 0.862, ZO-TG: 1.487, Gaussian PISO: 0.620, Cycle PISO: 0.627}
    - problem.move_cost: 2
      test_loss: {GZO-NS: 0.899, GZO-HS: 0.865, ZO-TG: 1.505, Gaussian PISO: 0.632, Cycle PISO: 0.620}
    - problem.move_cost: 4
      test_loss: {GZO-NS: 0.879, GZO-HS: 0.835, ZO-TG: 1.558, Gaussian PISO: 0.622, Cycle PISO: 0.619}
    - problem.move_cost: 8
      test_loss: {GZO-NS: 0.878, GZO-HS: 0.821, ZO-TG: 1.580, Gaussian PISO: 0.631, Cycle PISO: 0.618}
