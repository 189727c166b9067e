_target_: zobench.config.problems.strategic
data: synthetic  # credit, or your own file
x0: 1.0
lower: null
upper: null
# For a file that is ambiguous:
label: null
positive: null   # the class to approve
ignore: []       # columns to leave out
encoding: null
decimal: null    # point or comma
sheet: null
suggested: {mu: 1.0, step_size: 0.01}
