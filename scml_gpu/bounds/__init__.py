"""How far from optimal a clustering can be: lower bounds, and the exact solver."""
