_target_: zobench.simulators.Custom
function: null     # file.py:name or module:name
command: null      # or a program, as in ./sim {x1} {x2} {seed}
timeout: null      # seconds for one call of it
files: null        # that it needs; each call then has its own folder, with {x1} filled in in *.tmpl
x0: null
names: null        # of the coordinates
dimension: null    # needed only when x0 is one number for all coordinates
lower: null
upper: null
increment: null    # 1: whole numbers; 0.1 from 2.49: prices that end in 9
constraints: null  # linear ones by name, as in ['tv + radio <= 40']
maximize: false
on_failure: raise  # or skip (the measurement was lost), or avoid (the point is not allowed)
batch: null        # samples in each step, so that as many workers have one each
vectorized: false  # true: the function takes many points at once
args: {}           # keyword arguments of the function or class
depends_on: []     # more files to watch for edits, and to copy into the results folder
verify: true       # take two stored samples again before runs are reused, to see that nothing has changed
suggested:
  like: custom
  mu: 0.2
  step_size: 0.01
  co: {mu: 0.5, step_size: 0.01}
  ga: {mu: 0.2, step_size: 0.01}
  og: {mu: 1.0, step_size: 3.0e-4}
  ogvr: {mu: 0.5, step_size: 0.001}
  orthogonal: {mu: 0.5, step_size: 0.01}
  rademacher: {mu: 0.2, step_size: 0.01}
  rgd: {step_size: 0.01}
  sph: {mu: 0.5, step_size: 0.01}
  adam: {step_size: 0.03}  # its step is in units of x
  epoch: {mu: 1.5, step_size: 0.001}
  guided: {mu: 0.5, step_size: 0.03}
  dfo: {mu: 1.5, step_size: 0.003}
  residual: {mu: 0.5, step_size: 5.0e-4}
  storm: {mu: 1.0, step_size: 0.02}
