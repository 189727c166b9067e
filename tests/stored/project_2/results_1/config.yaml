problem:
  name: custom
  function: queue_sim.py:loss
  x0: &id001
  - 1
  - 1
  dimension: null
  lower: null
  upper: null
  vectorized: false
  args: {}
  depends_on: []
estimator:
  name: co
  mu: 0.5
  m: 1
optimizer:
  name: gd
  step_size: 0.1
  output: last
  tail: 0.5
  step_schedule: constant
  step_decay: 0.95
  mu_schedule: constant
  mu_decay: 0.95
  mu_min: 1.0e-08
budget: 12
steps: null
evaluation:
  samples: 1000
  checkpoints: 50
  spacing: linear
  checkpoint_samples: 100
seeds: 1
n_jobs: 1
parallel:
  backend: local
out: results_1
sweep:
  seeds: 1
  set:
    problem: custom
    problem.function: queue_sim.py:loss
    problem.x0: *id001
    estimator: co
    budget: 12
  tune:
    trials: 1
    grid:
      optimizer.step_size:
      - 0.1
      - 1.0e+200
