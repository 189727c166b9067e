# The leaderboard on the real prices. The grids of the paper's methods are the paper's.
seeds: [1100, 1101, 1102, 1103, 1104]
grid:
  - &case
    problem: pricing
    problem.week: [8, 12, 21, 25, 29, 32]
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma, guided, piso, dfo, residual, storm, random, score]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: sph, estimator.N: 10, optimizer: o2nc, optimizer.step_size: 0.01}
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
    ga,orthogonal: {estimator.N: [1, 10, 100]}
    sph:
      estimator.N: [1, 10, 100]
      optimizer.max_move: [0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0]  # for o2nc
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [1.0e-3, 1.0e-2, 0.1]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
    guided:
      optimizer.step_size: [3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0]
      estimator.mu: [0.06, 0.12, 0.25, 0.5, 1.0, 2.0]
    piso:
      optimizer.step_size: [3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.004]
      estimator.mu: [0.05, 0.1, 0.2, 0.4]
      estimator.m,estimator.guide_samples,estimator.gamma: [[1, 1, 1.0], [1, 1, 2.0], [5, 10, 2.0]]
    score:
      optimizer.step_size: [1.0e-5, 3.0e-5, 1.0e-4, 2.0e-4, 5.0e-4, 0.001, 0.002, 0.005, 0.01, 0.03]
      estimator.m: [2, 10, 50]
      optimizer.output: [last, average]
    dfo:
      optimizer.step_size: [3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.003, 0.01]
      estimator.mu: [0.25, 0.5, 1.0, 2.0, 4.0]
      estimator.tau0: [0, 2]
    residual:
      optimizer.step_size: [1.0e-6, 3.0e-6, 1.0e-5, 3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.003, 0.01, 0.03]
      estimator.mu: [0.06, 0.12, 0.25, 0.5, 1.0, 2.0]
    storm:
      estimator.mu: [0.12, 0.25, 0.5, 1.0, 2.0]
      estimator.N,optimizer.step_size:
        [[1, 1.0e-4], [1, 0.001], [1, 0.01], [25, 0.003], [25, 0.01], [25, 0.03],
         [125, 0.003], [125, 0.01], [125, 0.03], [250, 0.01], [250, 0.03], [250, 0.1]]
    random:
      estimator.radius: [0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0]
      estimator.m: [1, 4, 16, 64, 256, 1024]
