# ZO-OGVR: ZO-OG less a baseline c, made from recent draws.
_target_: zobench.methods.one_point.VarianceReduced
mu: null  # null: the value suggested for the problem
m: 1
s_max: 10
M: 0.1
c0_samples: 20
suggested:
  pricing: {mu: 0.1, step_size: 1.0e-5}
  strategic: {mu: 2.0, step_size: 0.003}
  location: {mu: 0.5, step_size: 0.002}
  custom: {mu: 0.5, step_size: 0.001}
