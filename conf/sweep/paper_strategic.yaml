# The paper's strategic classification protocol (appendix A.2), on the real credit data.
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
reference:
  source: Hikima and Takeda (arXiv:2510.24929), section 5.
  count: 100
  rows:
    - train_loss:
        {co: [0.782, 0.074], sph: [0.758, 0.068], ga: [0.794, 0.122], og: [0.882, 0.125], ogvr: [0.836, 0.083]}
    - test_loss:
        {co: [0.817, 0.084], sph: [0.786, 0.076], ga: [0.821, 0.129], og: [0.914, 0.133], ogvr: [0.867, 0.091]}
    - test_accuracy:
        {co: [0.595, 0.036], sph: [0.599, 0.044], ga: [0.583, 0.051], og: [0.572, 0.045], ogvr: [0.583, 0.043]}
    - test_auc:
        {co: [0.668, 0.042], sph: [0.665, 0.048], ga: [0.644, 0.059], og: [0.626, 0.057], ogvr: [0.645, 0.050]}
