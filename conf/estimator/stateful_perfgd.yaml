# Performative gradient descent for a population that adapts slowly, after Izzo, Zou and Ying (2022).
_target_: zobench.methods.rivals.stateful_perfgd.StatefulPerfGD
mu: null  # the spread of the deployed points; null: the value suggested for the problem
m: 20
suggested: {like: stateful_perfgd}
