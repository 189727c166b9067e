# The leaderboard on the real credit data. The grids of the paper's methods are the paper's.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
grid:
  - &case
    problem: strategic
    problem.data: credit
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma, guided, piso, dfo, residual, storm, random]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: sph, estimator.N: 10, optimizer: o2nc, optimizer.step_size: 1.0}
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
    ga,orthogonal: {estimator.N: [1, 10, 100]}
    sph:
      estimator.N: [1, 10, 100]
      optimizer.max_move: [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0]  # for o2nc
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [0.01, 0.1, 1.0]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [0.001, 0.01, 0.1, 1.0]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
    guided:
      optimizer.step_size: [0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0]
      estimator.mu: [0.5, 1.0, 2.0, 4.0, 8.0]
    piso:
      optimizer.step_size: [0.01, 0.03, 0.1, 0.3, 1.0]
      estimator.mu: [0.3, 1.0, 3.0]
      estimator.m,estimator.guide_samples,estimator.gamma,estimator.rho:
        [[1, 2, 3.0, 0.98], [5, 20, 3.0, 0.98], [5, 20, 1.0, 0.998]]
    dfo:
      optimizer.step_size: [0.03, 0.1, 0.3, 1.0, 3.0]
      estimator.mu: [5.0, 15.0, 45.0]
      estimator.tau0: [0, 0.5, 2]
    residual:
      optimizer.step_size: [1.0e-4, 3.0e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0]
      estimator.mu: [0.5, 1.0, 2.0, 4.0, 8.0]
    storm:
      estimator.mu: [1.5, 4.0, 12.0]
      estimator.N,optimizer.step_size:
        [[1, 0.01], [1, 0.1], [1, 0.3], [1, 1.0], [25, 0.1], [25, 0.3], [25, 1.0], [25, 3.0],
         [125, 0.3], [125, 1.0], [125, 3.0], [125, 10.0], [250, 1.0], [250, 3.0], [250, 10.0]]
    random:
      estimator.radius: [0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0]
      estimator.m: [1, 4, 16, 64, 256]
