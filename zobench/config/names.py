"""The names of zobench's config groups and top-level keys."""

CHOICES = ("problem", "estimator", "optimizer")  # the groups that make up a run
GROUPS = ("estimator", "optimizer", "problem", "parallel", "sweep", "experiment")
EVALUATION_KEYS = ("samples", "checkpoints", "spacing", "checkpoint_samples")
# The keys of a run that belong to no group.
RUN_KEYS = ("budget", "steps", *(f"evaluation.{key}" for key in EVALUATION_KEYS))
COMMAND_KEYS = ("sweep", "seeds", "n_jobs", "out", "parallel", "max_time")  # one value a command
TUNING_KEYS = ("sweep.tune.trials", "sweep.tune.metric", "sweep.tune.samples")
TOP_KEYS = (*CHOICES, "budget", "steps", "evaluation", *COMMAND_KEYS)  # any other is the user's own
# In the YAML of a problem or a method, these say what it is. They are no fields of its class.
DESCRIBING_KEYS = ("_target_", "suggested", "optimizer")


def root_of(key: str) -> str:
    """Return the first part of a key: `estimator` for `estimator.mu`, and `hydra` for `hydra/launcher`."""
    return key.partition(".")[0].partition("/")[0]


def is_command_key(key: str) -> bool:
    """True for a key that is the same for all runs of a command, as Hydra's own keys are."""
    return root_of(key) in (*COMMAND_KEYS, "hydra")
