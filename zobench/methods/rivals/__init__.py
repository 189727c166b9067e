"""The methods that the paper's are compared with. Most files are named like their YAML in conf/.

| what they use | files |
|---|---|
| only sampled losses | `dfo`, `residual`, `storm`, `random_search`, and the update rule `o2nc` |
| only sampled losses, through another package | `packaged` (CMA-ES, TBPSA and SPSA), with `spsa_gains` |
| also ∇ₓf and the draws | `guided`, `piso`, `rgd` |
| also that ξ = ν + Ax | `perfgd`, `stateful_perfgd`, `plugin` |
| the distribution itself | `score` |
"""
