"""The search for many noisy losses: one Bayesian regression sets the step, and the probes' shape and width.

Read method.py first, then frame.py for the coordinates u, and model.py for the formula.
"""
