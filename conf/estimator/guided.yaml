# Directions that lean towards ∇ₓf, after Hikima, Sawada and Fujino (2025).
_target_: zobench.methods.rivals.guided.Guided
mu: null  # null: the value suggested for the problem
N: 10
m: 1
alpha: 0.5   # the share of a direction's variance that is not guided, at first
gamma: 0.99  # the guided share shrinks by this factor each step
guide_samples: 0  # fresh draws at x for ∇ₓf; 0: the last step's draws serve
suggested: {like: guided}
