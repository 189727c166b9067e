"""Sizes past which a request is refused at once, instead of exhausting the machine."""

RUNS = 1_000_000
DIMENSION = 100_000
SURROGATE_DIMENSION = 3_000  # its prior is a matrix of (3d)² numbers
BUDGET = 10**12
VARYING_STEPS = 10_000_000  # of a run whose batch varies, as they are counted one by one
STEP_SAMPLES = 10_000_000
STEP_NUMBERS = 100_000_000  # samples a step × dimension; a step holds a few such arrays, 8 bytes a number
CHECKPOINTS = 1_000
BUYERS = 1_000_000
FILE_BYTES = 50 * 2**20
SEED = 2**32 - 1  # tuning takes the seeds above this one, so it never meets a reported seed
CONFIG_BYTES = 2**20
CONFIG_VALUES = 20_000  # in one YAML file, with its aliases written out
CONFIG_DEPTH = 20
CONFIG_INCLUSIONS = 200  # the configs that one file's defaults list brings in, directly or not
CONFIG_INTERPOLATIONS = 2_000  # that one value expands to
