"""Where the classes now live that stored configs and pickles name."""

# By the path that a release gave them. 0.1 had a name for each built-in problem, and no class.
MOVED = {
    "zobench.methods.auto.Auto": "zobench.optimizers.auto.Auto",
    "zobench.methods.response.Response": "zobench.optimizers.response.Response",
    "zobench.methods.surrogate.Surrogate": "zobench.optimizers.surrogate.Surrogate",
    "zobench.problems.custom.Custom": "zobench.simulators.Custom",
    "zobench.problems.deployment.Deployment": "zobench.deployment.problem.Deployment",
    "zobench.problems.simopt.SimOpt": "zobench.simulators.simopt.SimOpt",
    "zobench.config.problems.custom": "zobench.simulators.Custom",
    "zobench.config.problems.location": "zobench.problems.location.Location",
    "zobench.config.problems.pricing": "zobench.problems.pricing.Pricing",
    "zobench.config.problems.strategic": "zobench.problems.strategic.Strategic",
}
