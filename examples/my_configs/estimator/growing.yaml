_target_: growing.py:Growing
label: Growing (ours)
optimizer: {name: momentum, beta: 0.5}
