# A problem of SimOpt (the extra `simopt`). null: the problem's own. The budget is its own too, unless it is set.
_target_: zobench.simulators.simopt.SimOpt
name: null  # such as SAN-1
x0: null
lower: null
upper: null
