"""What the sampler's kernel and its caller must agree on."""

LANES = 32  # products that it compares at once
BUCKET_BITS = 10  # of a buyer, by which it looks sorted ones up
