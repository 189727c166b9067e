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
  function: queue_sim.py:loss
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
  N: 10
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
budget: 20
steps: null
evaluation:
  samples: 10
  checkpoints: 0
  spacing: linear
  checkpoint_samples: 5
seeds: 1
n_jobs: 1
parallel:
  backend: local
max_time: null
out: results_3
command:
  overrides:
  - problem=custom
  - problem.x0=[1,1]
  - seeds=1
  - problem.function=queue_sim.py:loss
  - estimator=sph
  - budget=20
  - out=results_3
  - n_jobs=1
  multirun: false
  config_dirs: []
  config: null
