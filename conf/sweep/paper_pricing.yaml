# The paper's pricing protocol (appendix A.1), on the real prices.
report: paper
seeds: 20
grid:
  problem: pricing
  problem.week: [8, 12, 21, 25, 29, 32]
  estimator: [co, sph, ga, og, ogvr]
tune:
  trials: 3
  metric: obj_sampled
  grid:
    optimizer.step_size: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]
    estimator.mu: [0.004, 0.02, 0.1, 0.5, 2.5]
  by_estimator:
    sph,ga,rademacher,orthogonal: {estimator.N: [1, 10, 100]}
    other: {estimator.m: [1, 10, 100]}
