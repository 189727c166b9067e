# Every key of gd applies here too.
_target_: zobench.methods.updates.Adam
step_size: null
beta: 0.9
beta2: 0.999
epsilon: 1.0e-8
suggested:  # Adam's step is in units of x, so the estimator's suggestion does not carry over
  pricing: {step_size: 0.01}
  strategic: {step_size: 0.03}
  location: {step_size: 0.03}
  custom: {step_size: 0.03}
