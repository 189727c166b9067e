problem:
  name: deployment
  x0:
  - 2
  - 2.5
  lower: 1.0
  upper: 8.0
  increment: 0.1
  constraints: null
  inertia: 0.0
  common_random_numbers: false
  batch: null
  live: true
  period: 7
  max_change: null
  max_loss: 5000.0
  dimension: null
  names:
  - tea
  - cake
  maximize: true
  on_failure: skip
  loss: till.py:profit
  draws: null
  covariates: null
estimator:
  name: response
  history: null
  history_columns: null
  history_where: null
  history_time_shift: null
  history_decimal: null
  history_encoding: null
  history_sheet: null
  family: null
  owners: null
  hold: null
budget: 42
steps: null
evaluation:
  samples: 21
  checkpoints: 0
  spacing: linear
  checkpoint_samples: 10
max_time: null
seeds: 1
n_jobs: -1
out: .
parallel:
  backend: local
command:
  overrides:
  - problem=deployment
  - seeds=1
  - estimator=response
  - problem.loss=till.py:profit
  - problem.maximize=true
  - problem.names=[tea,cake]
  - problem.x0=[2,2.5]
  - problem.lower=1
  - problem.upper=8
  - problem.increment=0.1
  - problem.period=7
  - problem.max_loss=5000
  - budget=42
  multirun: false
  tunes_step_sizes: true
  config_dirs: []
  config: null
