"""From overrides and YAML files to a checked plan of runs.

`run_plan.make_run_plan` is the way in. It goes through these steps:

1. `request` holds the command's flags, and `overrides` parses its words into the `axes` of a grid.
2. `composer` has Hydra compose the YAML files. `outline` finds the chosen classes, and `template` their keys.
3. `experiment` joins the axes with those of a `sweep`, and `grid` expands them into cells.
4. `key_checks` and `unused_keys` refuse the keys that mean nothing.
5. `builder` turns each cell into a checked `Setting`. Settings that compete in `tuning` form a `TuningGroup`.
"""
