# SPSA from the package nevergrad (the extra `rivals`).
_target_: zobench.methods.packaged.SPSA
sigma: 0.5  # the unit of x, as a share of the size of x0
a: 1.0e-5   # the gain; this is the package's own
m: 1
