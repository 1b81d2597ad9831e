"""Datasets from trackers' files. Each format gives `Rows`, which are then put on one clock."""
