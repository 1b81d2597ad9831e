"""The report's page, and the figures and films that it shows."""
