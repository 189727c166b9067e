# DFO(λ), after Liu, Li and Wai (2024): one direction for each of ever longer epochs.
_target_: zobench.methods.rivals.dfo.DFO
mu: null  # null: the value suggested for the problem
m: 1
tau0: 2.0         # epoch k has tau0·log(1 + k) steps
forgetting: 0.25  # λ: the weight of a step against the next of its epoch
eta_power: 0.6666666666666666  # η and μ fall with these powers of 1 + k
mu_power: 0.16666666666666666
suggested: {like: dfo}
