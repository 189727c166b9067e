# TBPSA from the package nevergrad (the extra `rivals`).
_target_: zobench.methods.rivals.packaged.TBPSA
sigma: 0.5  # the first spread, as a share of the size of x0
m: 1
