"""The problems: how to draw ξ at a point, and what f(x, ξ) is."""
