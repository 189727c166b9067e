_target_: zobench.config.problems.custom
function: null     # file.py:name or module:name
x0: null
dimension: null    # needed only when x0 is one number for all coordinates
lower: null
upper: null
vectorized: false  # true: the function takes many points at once
args: {}           # keyword arguments of the function or class
depends_on: []     # files that it reads; a change to one makes new runs
suggested: {mu: 0.2, step_size: 0.01}
