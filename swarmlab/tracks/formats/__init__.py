"""One reader for each tracker's files."""
