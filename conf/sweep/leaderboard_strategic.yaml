# The leaderboard on the real credit data. The grids of the paper's methods are the paper's.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
grid:
  - &case
    problem: strategic
    problem.data: credit
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: [auto, response, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, budget: 5000, tune: false}
  - {<<: *case, estimator: surrogate, budget: 200, tune: false}  # which that auto is at this budget
tune:
  trials: 10
  metric: train_loss
  grid:
    optimizer.step_size: [0.01, 0.1, 1.0]
    estimator.mu: [0.1, 0.5, 1.0, 2.0, 4.0]
  by_estimator:
    sph,ga,orthogonal: {estimator.N: [1, 10, 100]}
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [0.01, 0.1, 1.0]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [0.001, 0.01, 0.1, 1.0]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
