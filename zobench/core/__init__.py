"""The descent loop and what it is made of. Start with descent.py, method.py and oracle.py.

Shapes are written with these letters: R runs that advance together, K points a step, m draws at each point, and d
coordinates.
"""
