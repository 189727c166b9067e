# The leaderboard on the standard problems of performative prediction.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
grid:
  - &case
    problem: [square_root, linear_demand, regression, credit]
    problem.data: credit
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma, guided, piso, dfo, residual, storm, random]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: sph, estimator.N: 10, optimizer: o2nc, optimizer.step_size: 0.03}
  - {<<: *case, estimator: [auto, response, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, budget: 5000, tune: false}
  - {<<: *case, estimator: surrogate, budget: 200, tune: false}  # which that auto is at this budget
  - {<<: *case, problem: [linear_demand, regression, credit], estimator: [perfgd, stateful_perfgd, plugin]}
  - {problem: [linear_demand, regression], budget: [200, 5000], estimator: score}
tune:
  trials: 3
  metric: obj
  grid:
    optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
    estimator.mu: [0.03, 0.1, 0.3, 1.0, 3.0]
  by_estimator:
    ga,orthogonal: {estimator.N: [1, 10, 100]}
    sph:
      estimator.N: [1, 10, 100]
      optimizer.max_move: [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0]  # for o2nc
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [1.0e-3, 1.0e-2, 0.1]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
    perfgd,stateful_perfgd:
      estimator.mu: [0.03, 0.15, 0.7, 3.0, 10.0]
      estimator.m,optimizer.step_size:
        [[3, 0.003], [3, 0.03], [5, 0.001], [5, 0.01], [5, 0.1], [5, 0.3],
         [20, 0.01], [20, 0.1], [100, 0.03], [100, 0.1], [100, 0.5],
         [200, 0.2]]
    plugin: {estimator.radius: [0.1, 0.3, 1.0, 3.0, 10.0]}
    guided:
      optimizer.step_size: [3.0e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
      estimator.mu: [0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
    piso:
      optimizer.step_size: [3.0e-4, 0.001, 0.003, 0.01, 0.05]
      estimator.mu: [0.03, 0.15, 0.7, 3.0]
      estimator.m,estimator.guide_samples,estimator.gamma: [[1, 1, 1.0], [1, 1, 2.0], [5, 10, 2.0]]
    score:
      optimizer.step_size: [3.0e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5]
      estimator.m: [2, 10, 50]
      optimizer.output: [last, average]
    dfo:
      optimizer.step_size: [0.001, 0.01, 0.03, 0.1, 0.5, 3.0]
      estimator.mu: [0.2, 1.0, 3.0, 10.0, 30.0]
      estimator.tau0: [0, 2]
    residual:
      optimizer.step_size: [1.0e-5, 3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3]
      estimator.mu: [0.03, 0.1, 0.3, 1.0, 3.0, 10.0]
    storm:
      estimator.mu: [0.03, 0.1, 0.4, 1.5, 6.0]
      estimator.N,optimizer.step_size:
        [[1, 0.001], [1, 0.01], [1, 0.1], [25, 0.03], [25, 0.3], [25, 1.0],
         [125, 0.03], [125, 0.3], [125, 1.0], [250, 0.1], [250, 1.0], [250, 5.0]]
    random:
      estimator.radius: [0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 2.0, 3.5, 6.0, 10.0]
      estimator.m: [1, 4, 16, 64, 256, 1024]
