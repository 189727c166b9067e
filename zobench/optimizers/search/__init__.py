"""The search for many noisy losses: one Bayesian regression sets the step, and the probes' shape and width."""
