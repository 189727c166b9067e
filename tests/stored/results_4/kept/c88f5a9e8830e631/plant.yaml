_target_: sim.py:loss
x0: [1, 1]
