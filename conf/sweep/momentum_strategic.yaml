# Do momentum and variance reduction help? On the real credit data. Every method has 60 settings.
seeds: 20
set: {problem: strategic, problem.data: credit}
grid:
  - {estimator: sph, optimizer: [gd, momentum]}
  - estimator: sph
    optimizer.step_schedule: power
    optimizer.step_decay: 0.3333333333333333
    optimizer.step_offset: 30
  - {estimator: storm}
  - {estimator: epoch, estimator.hold: 1}
  - {estimator: residual, optimizer: [gd, momentum]}
tune:
  trials: 10
  metric: train_loss
  by_estimator:
    sph,storm:
      estimator.mu: [1.0, 2.0, 4.0, 8.0, 16.0]
      estimator.N,optimizer.step_size:
        [[1, 0.003], [1, 0.01], [1, 0.03], [10, 0.03], [10, 0.1], [10, 0.3],
         [100, 0.3], [100, 1.0], [100, 3.0], [250, 3.0], [250, 10.0], [250, 30.0]]
    epoch,residual:
      estimator.mu: [1.0, 2.0, 4.0, 8.0, 16.0]
      optimizer.step_size: [2.0e-4, 4.0e-4, 7.0e-4, 0.001, 0.002, 0.004, 0.007, 0.01, 0.02, 0.04, 0.07, 0.1]
