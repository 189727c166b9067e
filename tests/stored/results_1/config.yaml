problem:
  name: pricing
  week: null
  prices: prices.csv
  price_seed: 0
  products: 6
  buyers: 120
  cost_ratio:
  - 0.25
  - 0.5
  x0: 0.5
  lower: null
  upper: null
  column: null
  encoding: null
  decimal: null
  sheet: null
estimator:
  name: og
  mu: 0.1
  m: 1
optimizer:
  name: gd
  step_size: 0.0001
  output: last
  tail: 0.5
  step_schedule: constant
  step_decay: 0.95
  mu_schedule: constant
  mu_decay: 0.95
  mu_min: 1.0e-08
budget: 200
steps: null
evaluation:
  samples: 1000
  checkpoints: 4
  spacing: linear
  checkpoint_samples: 100
seeds: 2
n_jobs: -1
parallel:
  backend: local
out: results_1
sweep:
  seeds: 2
  set:
    problem.prices: prices.csv
    budget: 200
    evaluation.checkpoints: 4
  grid:
    estimator:
    - og
    - auto
  tune:
    trials: 1
    grid:
      optimizer.step_size:
      - 0.0001
      - 1000000000.0
