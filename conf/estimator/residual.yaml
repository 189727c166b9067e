# One point a step, less the last step's loss, after Chen, Tang and Li (2022).
_target_: zobench.methods.rivals.residual.Residual
mu: null  # null: the value suggested for the problem
m: 1
cutoff: 0.3  # β of the high-pass filter; 1 remembers only the last step
suggested: {like: residual}
