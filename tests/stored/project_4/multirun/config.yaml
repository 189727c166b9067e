problem:
  name: location
  x0: 1.0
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
  form: quadratic
  dimension: 10
  sigma: 1.0
  strength: 1.0
estimator:
  name: sph
  mu: 0.1
  m: 1
  N: 10
  hold: 1
optimizer:
  name: gd
  step_size: 0.05
  output: last
  tail: 0.5
  step_schedule: constant
  step_decay: 0.95
  mu_schedule: constant
  mu_decay: 0.95
  mu_min: 1.0e-08
  step_offset: 1.0
  mu_offset: 1.0
budget: 40
steps: null
evaluation:
  samples: 1000
  checkpoints: 0
  spacing: linear
  checkpoint_samples: 100
seeds: 1
n_jobs: 1
parallel:
  backend: local
max_time: null
out: multirun
multirun:
  estimator:
  - sph
  - og
  estimator.mu:
  - 0.1
  - 1
command:
  overrides:
  - problem=location
  - estimator=sph,og
  - estimator.mu=0.1,1
  - budget=40
  - seeds=1
  - n_jobs=1
  - evaluation.checkpoints=0
  - out=multirun
  multirun: true
  config_dirs: []
  config: null
