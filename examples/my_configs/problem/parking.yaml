_target_: parking.py:Parking
x0: 0.5
suggested: {mu: 0.3, step_size: 0.01}
