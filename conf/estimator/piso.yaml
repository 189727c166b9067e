# PISO, after Chayti, Mirrokni and Jaggi: it follows ∇ₓf, and tracks the rest of the gradient with one direction a step.
_target_: zobench.methods.rivals.piso.PISO
mu: null  # null: the value suggested for the problem
m: 5
guide_samples: 10  # fresh draws at x for ∇ₓf; 0: the draws of the probes serve
gamma: 2.0         # the weight of ∇ₓf
rho: null          # the memory of the tracked rest; null: 1 − 1/(d + 2). Below 1 − 2/(d + 2) it blows up
fresh_weight: 0.0  # λ: the weight of this step's own estimate of the rest; above 0 it is PISO²
cycle: null        # the directions of an orthogonal frame; null: Gaussian directions
suggested: {like: piso}
