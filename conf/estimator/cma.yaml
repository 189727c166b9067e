# CMA-ES from the package cma (the extra `rivals`).
_target_: zobench.methods.rivals.packaged.CMA
sigma: 0.5     # the first spread, as a share of the size of x0
popsize: null  # null: the package's own choice
m: 1
