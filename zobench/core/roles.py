"""What a sample is for."""

PROBE = 0
START = 1  # at x₀
ANSWER = 2  # at the answer of its time
FINAL = 3  # at an answer that has stopped moving
UNUSED = 4  # it only lets a population settle, or repeats another sample's random numbers
CONTROL = 5  # at x₀, on a random day of a live trial, to measure what the trial costs
