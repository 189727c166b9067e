"""Input files: the paper's data, and users' tables as they really save them."""
