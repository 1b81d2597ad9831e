"""Compiling a function of a model, keeping the program, and noticing an edit to the model."""
