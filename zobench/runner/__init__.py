"""From a plan of runs to a results folder.

`launch.launch` is the way in. It opens the folder, and then:

1. `runner` finds the runs that the folder lacks, and tunes where the plan says so.
2. `batches` stacks runs of one shape, and `workers` hands them to processes (`isolation`) or to Dask (`cluster`).
3. On a worker, `execute` advances a batch, and `measure` evaluates its answers.
4. `progress` shows how far the runs are, and `summary` what they found.
"""
