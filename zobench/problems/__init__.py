"""The problems: how to draw ξ at a point, and what f(x, ξ) is.

- `interface`: `zobench.Problem`, which they are written with. `linear_demand` is a short example.
- `pricing/` and `strategic/`: the paper's two experiments. `published` and `data_command` fetch their data.
- `location`: a problem whose constants are known, for the theory.
- `linear_demand`, `square_root`, `regression` and `credit`: standard problems of the field, on the base in `known`.
- `shop`: a shop with a calendar, for live trials.
"""
