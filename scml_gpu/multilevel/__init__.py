"""SCML: coarsen, solve the coarsest level, refine on the way back."""
