# Perdomo, Zrnic, Mendler-Dünner and Hardt's credit scoring. It reads its table as strategic does.
_target_: zobench.problems.credit.Credit
data: synthetic     # credit, or your own file
epsilon: 10.0
ridge: 0.03
movable: null       # the columns that applicants can change, by heading or number from 1; null: the last three but categories
x0: 0.0
lower: null
upper: null
suggested:
  mu: 0.1
  step_size: 0.03
  sph: {mu: 0.35, step_size: 0.03}
  orthogonal: {mu: 0.35, step_size: 0.03}
  co: {mu: 0.35, step_size: 0.03}
  og: {mu: 0.1, step_size: 1.0e-4}
  ogvr: {mu: 0.1, step_size: 3.0e-4}
  epoch: {mu: 0.35, step_size: 5.0e-4}
  rgd: {step_size: 0.005}
  adam: {step_size: 0.005}
  guided: {mu: 0.3, step_size: 0.1}
  dfo: {mu: 1.0, step_size: 0.003}
  residual: {mu: 0.3, step_size: 3.0e-4}
  storm: {mu: 0.3, step_size: 0.005}
  piso: {step_size: 0.002}
