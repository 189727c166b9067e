# Do momentum and variance reduction help? On the real prices. Every method has 60 settings.
seeds: 20
set: {problem: pricing}
grid:
  - {problem.week: &weeks [8, 12, 21, 25, 29, 32], estimator: sph, optimizer: [gd, momentum]}
  - problem.week: *weeks
    estimator: sph
    optimizer.step_schedule: power
    optimizer.step_decay: 0.3333333333333333
    optimizer.step_offset: 30
  - {problem.week: *weeks, estimator: storm}
  - {problem.week: *weeks, estimator: epoch, estimator.hold: 1}
  - {problem.week: *weeks, estimator: residual, optimizer: [gd, momentum]}
tune:
  trials: 3
  metric: obj
  by_estimator:
    sph,storm:
      estimator.mu: [0.08, 0.2, 0.5, 1.2, 3.0]
      estimator.N,optimizer.step_size:
        [[1, 3.0e-5], [1, 1.0e-4], [1, 3.0e-4], [10, 3.0e-4], [10, 0.001], [10, 0.003],
         [100, 0.003], [100, 0.01], [100, 0.03], [250, 0.03], [250, 0.1], [250, 0.3]]
    epoch,residual:
      estimator.mu: [0.08, 0.2, 0.5, 1.2, 3.0]
      optimizer.step_size: [1.0e-6, 2.0e-6, 4.0e-6, 7.0e-6, 1.0e-5, 2.0e-5, 4.0e-5, 7.0e-5, 1.0e-4, 2.0e-4, 4.0e-4, 0.001]
