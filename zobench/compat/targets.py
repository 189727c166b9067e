"""The `_target_`s of 0.3 that have moved. The YAMLs that a results folder keeps may still name them."""

# By the former name in `zobench.methods`: the class's module in `zobench.methods.rivals`.
_RIVALS = {
    "dfo.DFO": "dfo",
    "guided.Guided": "guided",
    "o2nc.O2NC": "o2nc",
    "packaged.CMA": "packaged",
    "packaged.SPSA": "packaged",
    "packaged.TBPSA": "packaged",
    "performative.PerformativeGradient": "perfgd",
    "performative.PlugIn": "plugin",
    "performative.RepeatedGradient": "rgd",
    "random_search.RandomSearch": "random_search",
    "residual.Residual": "residual",
    "stateful_perfgd.StatefulPerfGD": "stateful_perfgd",
    "storm.Storm": "storm",
}
MOVED = {
    f"zobench.methods.{former}": f"zobench.methods.rivals.{module}.{former.partition('.')[2]}"
    for former, module in _RIVALS.items()
}


def current_target(target: str) -> str:
    """Return today's name of the class that `module.Class` or `module:Class` named. Any other name stays."""
    return MOVED.get(target.replace(":", "."), target)
