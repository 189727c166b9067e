# The leaderboard on the real prices. The grids of the paper's methods are the paper's.
seeds: [1100, 1101, 1102, 1103, 1104]
grid:
  - &case
    problem: pricing
    problem.week: [8, 12, 21, 25, 29, 32]
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: [auto, response, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, budget: 5000, tune: false}
  - {<<: *case, estimator: surrogate, budget: 200, tune: false}  # which that auto is at this budget
tune:
  trials: 3
  metric: obj_sampled
  grid:
    optimizer.step_size: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
    estimator.mu: [0.004, 0.02, 0.1, 0.5, 2.5]
  by_estimator:
    sph,ga,orthogonal: {estimator.N: [1, 10, 100]}
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [1.0e-3, 1.0e-2, 0.1]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
