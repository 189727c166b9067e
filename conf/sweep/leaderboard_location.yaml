# The leaderboard on the location family, in both of its forms.
seeds: 20
grid:
  - &case
    problem: location
    problem.form: [quadratic, nonconvex]
    estimator: [co, sph, ga, og, ogvr, rademacher, orthogonal, rgd, perfgd, plugin, cma, tbpsa, spsa]
  - {<<: *case, estimator: rademacher, optimizer: [momentum, adam], optimizer.output: average}
  - {<<: *case, estimator: [auto, cma, tbpsa, spsa], tune: false}
  - {<<: *case, estimator: auto, estimator.use_gradient: false, tune: false}
tune:
  trials: 3
  metric: obj
  grid:
    optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
    estimator.mu: [0.1, 0.3, 1.0, 3.0, 10.0]
  by_estimator:
    sph,ga,orthogonal: {estimator.N: [1, 10, 100]}
    rademacher: {estimator.N: [1, 10, 100], optimizer.step_size: [1.0e-3, 1.0e-2, 0.1, 1.0]}
    other: {estimator.m: [1, 10, 100]}
    rgd:
      optimizer.step_size: [1.0e-4, 1.0e-3, 1.0e-2, 0.1]
      estimator.m: [1, 10, 100]
      optimizer.output: [last, average]
    perfgd: {optimizer.step_size: [0.003, 0.01, 0.03, 0.1], estimator.m: [5, 20, 100]}
    plugin: {estimator.radius: [0.1, 0.3, 1.0, 3.0, 10.0]}
    cma:
      estimator.sigma: [0.15, 0.5, 1.5, 5]
      estimator.popsize,estimator.m: [[null, 1], [40, 1], [100, 1], [250, 1], [null, 10], [null, 40], [40, 10]]
    tbpsa: {estimator.sigma: [0.15, 0.5, 1.5, 5], estimator.m: [1, 4, 16]}
    spsa: {estimator.sigma: [1.5, 5, 15], estimator.a: [1.0e-3, 1.0e-2, 0.1, 1.0]}
