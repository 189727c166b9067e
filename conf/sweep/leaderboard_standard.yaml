# The leaderboard on the standard problems of performative prediction.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
grid:
  - &case
    problem: [square_root, linear_demand, regression, credit]
    problem.data: credit
    budget: [200, 5000]
    estimator: [co, sph, ga, og, ogvr, rgd, cma]
  - {<<: *case, estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {<<: *case, estimator: [auto, response, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, budget: 5000, tune: false}
  - {<<: *case, estimator: surrogate, budget: 200, tune: false}  # which that auto is at this budget
  - {<<: *case, problem: [linear_demand, regression, credit], estimator: [perfgd, plugin]}
tune:
  trials: 3
  metric: obj
  grid:
    optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
    estimator.mu: [0.03, 0.1, 0.3, 1.0, 3.0]
  by_estimator:
    sph,ga,orthogonal: {estimator.N: [1, 10, 100]}
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [1.0e-3, 1.0e-2, 0.1]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    cma:
      estimator.sigma: [0.05, 0.15, 0.5]
      estimator.popsize,estimator.m: [[20, 1], [100, 1], [250, 1], [null, 40]]
    perfgd: {optimizer.step_size: [0.003, 0.01, 0.03, 0.1], estimator.m: [5, 20, 100]}
    plugin: {estimator.radius: [0.1, 0.3, 1.0, 3.0, 10.0]}
