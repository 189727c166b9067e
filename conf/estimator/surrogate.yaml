# For few samples: fits a Gaussian process to all losses so far, and tries the points that tell it most.
_target_: zobench.optimizers.surrogate.Surrogate
history: null  # a CSV file of past decisions and their losses, free of charge
history_columns: null  # where its headings do not tell, as in {burger: price_1}
history_where: null    # picks rows, as in {store: north}
history_decimal: null  # point or comma; this and the next two settle an ambiguous file
history_encoding: null
history_sheet: null
