_target_: zobench.config.problems.location
form: quadratic  # or nonconvex
dimension: 10
sigma: 1.0
strength: 1.0    # how strongly the decision shifts the distribution
x0: 1.0
lower: null
upper: null
suggested: {mu: 0.5, step_size: 0.02}
