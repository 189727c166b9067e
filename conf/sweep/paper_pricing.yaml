# The paper's pricing protocol (appendix A.1), on the real prices.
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
reference:
  source: Hikima and Takeda (arXiv:2510.24929), section 5.
  count: 20
  tolerance: 1.5
  rows:
    - problem.week: 8
      obj: {co: [-33.2, 0.9], sph: [-33.9, 1.0], ga: [-33.7, 0.8], og: [-30.4, 1.5], ogvr: [-31.6, 1.4]}
    - problem.week: 12
      obj: {co: [-33.7, 1.2], sph: [-34.2, 1.2], ga: [-33.9, 1.1], og: [-31.1, 1.5], ogvr: [-33.2, 1.2]}
    - problem.week: 21
      obj: {co: [-45.7, 2.1], sph: [-50.1, 1.6], ga: [-50.2, 1.8], og: [-29.4, 2.6], ogvr: [-48.6, 1.4]}
    - problem.week: 25
      obj: {co: [-13.7, 1.2], sph: [-13.9, 1.3], ga: [-14.0, 1.6], og: [-13.1, 1.4], ogvr: [-13.9, 1.2]}
    - problem.week: 29
      obj: {co: [-15.7, 1.0], sph: [-15.2, 1.2], ga: [-15.0, 1.3], og: [-14.7, 1.2], ogvr: [-16.0, 1.2]}
    - problem.week: 32
      obj: {co: [-36.2, 1.2], sph: [-37.3, 1.1], ga: [-37.2, 1.1], og: [-32.0, 1.8], ogvr: [-35.8, 1.4]}
