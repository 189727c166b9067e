"""From a plan to a results folder: batches, workers and tuning."""
