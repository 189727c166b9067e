defaults:  # a later entry can set the keys of an earlier one
  - _self_
  - parallel: local
  - optimizer: gd
  - estimator: ga
  - problem: pricing
  - sweep: null

budget: 5000  # samples a run; never exceeded
steps: null   # if set, each run's budget is what this many steps cost
max_time: null  # seconds after which a run ends with its answer so far
seeds: 5      # a count (0 … n−1) or a list
n_jobs: -1    # workers; -1 is all cores
out: null     # the results folder; null is a readable name under outputs/

evaluation:   # never charged to the budget; null: 1000, 50 and 100, or for your own simulator what the budget allows
  samples: null             # fresh draws at the output, for obj_sampled
  checkpoints: null         # rows of a trace, at most, beside the first and the last
  spacing: linear           # or log
  checkpoint_samples: null  # fresh draws at a checkpoint, where the exact F is not known
