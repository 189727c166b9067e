# The methods that were made for inertia, and perfgd, which was not. Every method has 48 settings.
seeds: [1000, 1001, 1002, 1003, 1004, 1005, 1006, 1007, 1008, 1009]
set:
  problem: linear_demand
  problem.x0: 5.0      # from below, a method that ignores the inertia would pass the optimum, and could be stopped there
  problem.lower: null  # within bounds, wide probes all land in the corners, and the optimum is near the middle
  problem.upper: null
  budget: 10000
grid:
  problem.inertia: [0, 0.5, 0.9]
  estimator: [epoch, dfo, perfgd, stateful_perfgd]
tune:
  trials: 3
  metric: obj
  by_estimator:
    epoch:
      estimator.mu: [1.5, 3.0, 6.0, 12.0]
      estimator.hold,optimizer.step_size:
        [[1, 3.0e-5], [1, 1.0e-4], [1, 3.0e-4], [4, 3.0e-4], [4, 0.001], [4, 0.003],
         [16, 0.001], [16, 0.003], [16, 0.01], [64, 0.003], [64, 0.01], [64, 0.03]]
    dfo:
      estimator.mu: [4.0, 8.0, 16.0, 32.0]
      # Its source has tau0 = 2/ln(1/max(inertia, forgetting)), which is 1.4, 2.9 and 19 here.
      estimator.tau0,optimizer.step_size:
        [[0, 0.03], [0, 0.06], [1, 0.03], [1, 0.06], [1, 0.12], [3, 0.03], [3, 0.06], [3, 0.12],
         [9, 0.06], [9, 0.12], [19, 0.06], [19, 0.12]]
    perfgd,stateful_perfgd:
      estimator.mu: [0.1, 0.3, 1.0, 3.0]
      estimator.m,optimizer.step_size:
        [[20, 0.001], [20, 0.003], [20, 0.01], [80, 0.003], [80, 0.01], [80, 0.03],
         [240, 0.01], [240, 0.03], [240, 0.1], [600, 0.03], [600, 0.1], [600, 0.3]]
