"""Static corrections from a near-surface model."""
