# The online-to-nonconvex conversion, after Cutkosky, Mehta and Orabona (2023). Every key of gd applies here too.
_target_: zobench.methods.rivals.o2nc.O2NC
step_size: null
max_move: 0.03  # D, in units of x
output: average
suggested: {like: o2nc}
