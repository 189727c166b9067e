# The pricing table of Hikima, Sawada and Fujino, "Guided Zeroth-Order Methods…" (ICML 2025), on the real prices.
seeds: 20
set:
  problem: pricing
  problem.products: 10
  problem.buyers: 40
  estimator.m: 30
  estimator.m_growth: 2
  estimator.N: 1
  estimator.mu: 0.19
  optimizer.mu_schedule: geometric
  optimizer.mu_decay: 0.95
  optimizer.mu_min: 1.0e-4
  optimizer.step_schedule: geometric
  optimizer.step_decay: 0.95
grid:
  - &weeks
    problem.week: [8, 12, 21, 25, 29, 32]
    estimator: ga
    estimator.label: ZO-TG
    optimizer.step_size: 0.0031622776601683794  # 0.01/√10
  - &guided
    <<: *weeks
    estimator: guided
    estimator.label: GZO-HS
    estimator.alpha: 0.0
    estimator.gamma: 0.98
    optimizer.step_size: 0.01
  - {<<: *guided, estimator.label: GZO-NS, estimator.guide_samples: 30}
  - {<<: *weeks, estimator: ogvr, estimator.label: ZO-OGVR, optimizer.step_size: 0.001}
  - <<: *weeks
    estimator: og
    estimator.label: ZO-OG
    estimator.mu: 0.001
    optimizer.mu_schedule: constant
    optimizer.step_size: 1.0e-5
reference:
  source: >-
    Hikima, Sawada and Fujino (ICML 2025), as listed by a third party in the repository alirezamirrokni/PISO, which
    states that they equal the published table to two decimals. The paper itself was not at hand.
  count: 20
  rows:
    - problem.week: 8
      obj: {GZO-NS: [-12.53, 0.99], GZO-HS: [-12.85, 0.70], ZO-TG: [-10.92, 1.21],
            ZO-OGVR: [-6.30, 1.75], ZO-OG: [5.10, 10.33]}
    - problem.week: 12
      obj: {GZO-NS: [-12.52, 1.29], GZO-HS: [-12.58, 1.09], ZO-TG: [-10.52, 1.45],
            ZO-OGVR: [-6.41, 1.64], ZO-OG: [1.56, 3.38]}
    - problem.week: 21
      obj: {GZO-NS: [-15.70, 1.04], GZO-HS: [-15.41, 1.17], ZO-TG: [-10.31, 2.29],
            ZO-OGVR: [-5.60, 2.07], ZO-OG: [-0.06, 1.59]}
    - problem.week: 25
      obj: {GZO-NS: [-9.06, 1.30], GZO-HS: [-9.52, 0.69], ZO-TG: [-8.81, 0.82],
            ZO-OGVR: [-5.65, 1.96], ZO-OG: [10.15, 17.28]}
    - problem.week: 29
      obj: {GZO-NS: [-8.43, 0.99], GZO-HS: [-8.38, 1.29], ZO-TG: [-7.98, 1.42],
            ZO-OGVR: [-3.47, 2.43], ZO-OG: [10.38, 19.72]}
    - problem.week: 32
      obj: {GZO-NS: [-14.98, 1.01], GZO-HS: [-14.93, 1.28], ZO-TG: [-10.30, 2.41],
            ZO-OGVR: [-6.11, 1.55], ZO-OG: [-0.53, 1.87]}
