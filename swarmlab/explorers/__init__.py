"""Sliders for JupyterLab."""
