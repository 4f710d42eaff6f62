"""Work on traces: shifts, moveout, stacking and residual statics."""
