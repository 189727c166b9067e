problem:
  name: plant
  function: sim.py:loss
  batch: 4
  token: not-a-secret
  period: 3
  x0:
  - 1
  - 1
  lower: null
  upper: null
  increment: null
  constraints: null
  inertia: 0.0
  common_random_numbers: false
  live: false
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
  name: co
  mu: 0.5
  m: 1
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
  step_offset: 1.0
  mu_offset: 1.0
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
out: results
multirun:
  estimator:
  - co
  - mine
command:
  overrides:
  - problem=plant
  - estimator=co,mine
  - budget=12
  - seeds=1
  - n_jobs=1
  - out=results
  multirun: true
  config_dirs:
  - conf
  config: null
