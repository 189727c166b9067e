# Performative gradient descent, for location families.
_target_: zobench.methods.rivals.perfgd.PerformativeGradient
mu: null  # the spread of the deployed points; null: the value suggested for the problem
m: 20
suggested: {like: perfgd}
