# The paper's strategic classification protocol (appendix A.2), on the real credit data.
report: paper
seeds: 100
grid:
  problem: strategic
  problem.data: credit
  estimator: [co, sph, ga, og, ogvr]
tune:
  trials: 20
  metric: train_loss
  grid:
    optimizer.step_size: [0.01, 0.1, 1.0]
    estimator.mu: [0.1, 0.5, 1.0, 2.0, 4.0]
  by_estimator:
    sph,ga,rademacher,orthogonal: {estimator.N: [1, 10, 100]}
    other: {estimator.m: [1, 10, 100]}
