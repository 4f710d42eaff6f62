"""Near-surface tomography from the residual times of one deep reflection (Bevc)."""
