"""The methods of zobench 0.2, which wrote the sample logs of format 1. Never change their sums."""
