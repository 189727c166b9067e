seeds: 10
set: {problem: pricing, budget: 2000}
grid:
  problem.products: [10, 30, 90]
  estimator: [growing, co, sph, ga, og, ogvr, guided]
tune:
  trials: 3
  metric: obj_sampled
  grid:
    optimizer.step_size: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2, 0.1]
    estimator.mu: [0.015, 0.05, 0.15, 0.5, 1.5]
