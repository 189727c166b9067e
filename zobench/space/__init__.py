"""Where decisions may lie: bounds, increments and linear constraints."""
