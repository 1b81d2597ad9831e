"""Fitting any model's parameters to a recording."""
