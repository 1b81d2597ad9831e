"""A flock that plays in the browser while the kernel computes it."""
