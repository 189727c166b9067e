# SPSA from the package nevergrad (the extra `rivals`).
_target_: zobench.methods.rivals.packaged.SPSA
sigma: 0.5  # the unit of x, as a share of the size of x0
a: null     # the gain; null: calibrated by Spall's guidelines, from the budget
m: 1
