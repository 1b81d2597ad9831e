"""Tracked animals: reading them, and fitting, learning and comparing models.

Nothing else in the package imports this part.
"""
