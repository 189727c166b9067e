# Repeated gradient descent: follows ∇ₓf, and ignores that the distribution moves.
_target_: zobench.methods.performative.RepeatedGradient
m: 1
suggested:
  pricing: {step_size: 1.0e-5}
  strategic: {step_size: 0.01}
  location: {step_size: 0.01}
  custom: {step_size: 0.01}
