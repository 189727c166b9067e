# The leaderboard on 200 days of a shop. Any price is allowed, as gradient estimators cannot work on increments.
seeds: [1100, 1101, 1102, 1103, 1104, 1105, 1106, 1107, 1108, 1109]
set:
  problem: shop
  problem.increment: null
  budget: 200
grid:
  - {estimator: [co, sph, ga, og, ogvr, cma]}
  - {estimator: rademacher, optimizer: adam, optimizer.output: average}
  - {estimator: [response, surrogate, spsa], tune: false}
tune:
  trials: 3
  metric: obj
  grid:
    optimizer.step_size: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
    estimator.mu: [0.3, 1.0, 2.0, 3.0, 6.0]
  by_estimator:
    sph,ga: {estimator.N: [3, 7]}
    rademacher: {estimator.N: [3, 7], optimizer.step_size: [0.01, 0.03, 0.1, 0.3]}
    other: {estimator.m: [7, 14]}
    co: {estimator.m: [1, 2]}
    cma:
      estimator.sigma: [0.15, 0.5, 1.0]
      estimator.popsize: [7, 14, 28, 49]
