# Needs only x0 and a budget. It uses the surrogate when samples are few, and otherwise a gradient search.
_target_: zobench.optimizers.auto.Auto
use_gradient: true   # false: a pure black box, even where the problem offers ∇ₓf
use_surrogate: true  # false: the gradient search at any budget
history: null        # a CSV file of past decisions and their losses, free of charge
history_columns: null  # where its headings do not tell, as in {burger: price_1}
history_where: null    # picks rows, as in {store: north}
history_decimal: null  # point or comma; this and the next two settle an ambiguous file
history_encoding: null
history_sheet: null
