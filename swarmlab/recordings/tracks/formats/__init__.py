"""One reader for each tracker's files, and the containers that those files come in."""
