problem:
  name: plant
  function: sim.py:loss
  x0:
  - 1
  - 1
  lower: null
  upper: null
  increment: null
  constraints: null
  inertia: 0.0
  common_random_numbers: false
  batch: null
  live: false
  period: null
  max_change: null
  dimension: null
  names: null
  maximize: false
  on_failure: raise
  command: null
  timeout: null
  files: null
  vectorized: false
  args: {}
  depends_on: []
estimator:
  name: sph
  mu: 0.5
  m: 1
  N: 1
  hold: 1
optimizer:
  name: gd
  step_size: 0.01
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
  samples: 6
  checkpoints: 0
  spacing: linear
  checkpoint_samples: 3
seeds: 1
n_jobs: 1
parallel:
  backend: local
max_time: null
out: ../results_4
command:
  overrides:
  - problem=plant
  - estimator=sph
  - estimator.N=1
  - seeds=1
  - budget=12
  - n_jobs=1
  - out=../results_4
  multirun: false
  config_dirs:
  - conf
  config: null
