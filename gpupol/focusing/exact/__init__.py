"""Time-domain backprojection."""
