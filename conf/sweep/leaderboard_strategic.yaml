# The leaderboard on the real credit data. The grids of the paper's methods are the paper's.
seeds: 100
grid:
  - &case
    problem: strategic
    problem.data: credit
    estimator: [co, sph, ga, og, ogvr, rademacher, orthogonal, rgd, cma, tbpsa, spsa]
  - {<<: *case, estimator: rademacher, optimizer: [momentum, adam], optimizer.output: average}
  - {<<: *case, estimator: [auto, cma, tbpsa, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, tune: false}
tune:
  trials: 10
  metric: train_loss
  grid:
    optimizer.step_size: [0.01, 0.1, 1.0]
    estimator.mu: [0.1, 0.5, 1.0, 2.0, 4.0]
  by_estimator:
    sph,ga,orthogonal: {estimator.N: [1, 10, 100]}
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [0.001, 0.01, 0.1, 1.0]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [0.001, 0.01, 0.1, 1.0]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5, 1.5]
      estimator.popsize,estimator.m: [[null, 1], [40, 1], [100, 1], [250, 1], [null, 10], [null, 40], [40, 10]]
    tbpsa: {estimator.sigma: [0.05, 0.15, 0.5, 1.5], estimator.m: [1, 4, 16]}
    spsa: {estimator.sigma: [5, 15, 50], estimator.a: [1.0e-4, 1.0e-3, 1.0e-2]}
