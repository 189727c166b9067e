problem:
  name: custom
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
  function: sim.py:loss
  command: null
  timeout: null
  files: null
  vectorized: false
  args: {}
  depends_on: []
  verify: true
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
max_time: null
seeds: 1
n_jobs: -1
out: results
parallel:
  backend: local
command:
  overrides:
  - problem=custom
  - problem.function=sim.py:loss
  - problem.x0=[1,1]
  - estimator=co
  - budget=12
  - seeds=1
  - out=results
  multirun: false
  tunes_step_sizes: true
  config_dirs: []
  config: null
