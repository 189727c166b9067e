seeds: 1
set:
  problem: custom
  problem.function: queue_sim.py:loss
  problem.x0: [1, 1]
  estimator: co
  budget: 12
tune:
  trials: 1
  grid:
    optimizer.step_size: [0.1, 1.0e+200]
