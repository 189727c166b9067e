# Repeated gradient descent: follows ∇ₓf, and ignores that the distribution moves.
_target_: zobench.methods.rivals.rgd.RepeatedGradient
m: 1
suggested: {like: rgd}
