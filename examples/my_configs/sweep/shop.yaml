# Tune two estimators on the shop, and run auto beside them.
seeds: 5
set:
  problem: custom
  problem.function: simulator.py:many_losses
  problem.vectorized: true
  problem.x0: [2, 3, 4]
  problem.lower: 0
  problem.upper: 20
  budget: 2000
grid:
  estimator: [sph, forward, auto]
tune:
  trials: 2
  metric: obj
  grid:
    estimator.mu: [0.3, 1.0]
    optimizer.step_size: [0.003, 0.03]
