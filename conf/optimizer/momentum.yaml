# Every key of gd applies here too.
_target_: zobench.methods.updates.Momentum
step_size: null
beta: 0.9
