# Fits a small model of D(x) to the draws, and minimises the known loss under it.
_target_: zobench.optimizers.response.Response
family: null   # counts or reals; null: chosen from the draws
owners: null   # for each entry of ξ, the number or name of the coordinate that moves it; null: found from the draws
history: null  # a CSV file of past decisions and draws, free of charge
history_columns: null  # where its headings do not tell, as in {burger: price_1}
history_where: null    # picks rows, as in {store: north}
history_time_shift: null  # hours to add to its times: 9 from UTC to Tokyo, -4 if your day ends at 4 am
history_decimal: null  # point or comma; this and the next two settle an ambiguous file
history_encoding: null
history_sheet: null
