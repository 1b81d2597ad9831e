"""Groups that move rigidly, their stability, and how both change with a parameter."""
