"""Many runs over a grid of parameters, their stores, and where they are computed."""
