# The real world, for `zobench ask`.
_target_: zobench.deployment.problem.Deployment
x0: null
names: null       # of the coordinates
lower: null
upper: null
increment: null    # 1: whole numbers; 0.1 from 2.49: prices that end in 9
constraints: null  # linear ones by name, as in ['tv + radio <= 40']
maximize: false
on_failure: skip  # an empty cell is a lost measurement; or avoid, or raise
loss: null        # file.py:name of f(x, xi); the sheet then has a column for each entry of ξ
draws: null       # the names of those columns, or their number; null: one for each coordinate
batch: null       # rows in each round; null: as many as the method's step has
live: true        # the losses on the way count, so probes are careful; false for a laboratory
max_change: null  # the most that a coordinate changes from one row to the next: 0.5, or 10%
max_loss: null    # the most that the trial may cost; null: it ends once it is clearly losing
period: null      # 7 if the rows are days; a date column in the sheet implies it
covariates: null  # columns that move sales but are not yours to set, as in [promotion,rain]
