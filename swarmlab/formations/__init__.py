"""Groups that move rigidly, and their stability."""
