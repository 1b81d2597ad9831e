"""Atomic files, and the machine's cores and memory."""
