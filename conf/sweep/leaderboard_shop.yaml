# The leaderboard on 200 days of a shop. Any price is allowed, as gradient estimators cannot work on increments.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
set:
  problem: shop
  problem.increment: null
  budget: 200
grid:
  - {estimator: [co, sph, ga, og, ogvr, cma, dfo, residual, storm, random]}
  - {estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {estimator: sph, estimator.N: 7, optimizer: o2nc, optimizer.step_size: 0.001}
  - {estimator: [response, surrogate, spsa], tune: false}
tune:
  trials: 3
  metric: obj
  grid:
    optimizer.step_size: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
    estimator.mu: [0.3, 1.0, 2.0, 3.0, 6.0]
  by_estimator:
    ga: {estimator.N: [3, 7]}
    sph:
      estimator.N: [3, 7]
      optimizer.max_move: [0.03, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0, 6.0]  # for o2nc
    rademacher: {estimator.N: [3, 7], optimizer.step_size: [0.01, 0.03, 0.1, 0.3]}
    other: {estimator.m: [7, 14]}
    co: {estimator.m: [1, 2]}
    cma:
      estimator.sigma: [0.15, 0.5, 1.0]
      estimator.popsize: [7, 14, 28, 49]
    dfo:
      optimizer.step_size: [1.0e-5, 1.0e-4, 0.001, 0.01]
      estimator.mu: [1.0, 3.0, 10.0, 30.0, 100.0]
      estimator.tau0: [0, 2]
    residual:
      optimizer.step_size: [3.0e-5, 1.0e-4, 3.0e-4, 0.001, 0.003, 0.01, 0.03, 0.1]
      estimator.mu: [1.0, 3.0, 10.0, 30.0, 100.0]
      estimator.m: [7]
    storm:
      estimator.mu: [0.3, 1.0, 3.0, 10.0, 30.0]
      estimator.N,optimizer.step_size:
        [[1, 1.0e-4], [1, 0.001], [1, 0.01], [7, 0.001], [7, 0.01], [7, 0.1],
         [14, 0.01], [14, 0.1]]
    random:
      estimator.radius: [0.1, 0.2, 0.4, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0, 8.0]
      estimator.m: [1, 7, 21, 49]
