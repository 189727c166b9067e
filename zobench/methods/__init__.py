"""The paper's methods (Hikima and Takeda, arXiv:2510.24929), and what runs them.

Read these first:

- `estimator`: what a gradient estimator is.
- `two_point`: ZO-CO, ZO-SPH and ZO-GA.
- `one_point`: ZO-OG and ZO-OGVR.
- `gradient_method`: Algorithm 1, which joins an estimator and an update rule.
- `updates`: the update rules, and the schedules of η and μ.

`rivals/` has the methods of other papers. `solver` drives any ask/tell optimiser, `spec` describes a method to a
worker, `step_costs` counts samples, and `calls` checks what a user's class returns.
"""
