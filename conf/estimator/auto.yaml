# Needs only x0 and a budget: it finds the scales of x and of f by itself.
_target_: zobench.methods.auto.Auto
use_gradient: true  # false: a pure black box, even where the problem offers ∇ₓf
