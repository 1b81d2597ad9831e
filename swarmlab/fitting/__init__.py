"""Fitting a model to a recording, and comparing the two."""
