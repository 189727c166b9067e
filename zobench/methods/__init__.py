"""Methods: gradient estimators, update rules, and methods that are neither."""
