"""A sweep's store: its folder, and the checks before a sweep carries on from it."""
