"""The pure step, the one way to compile it, and runs of many steps."""
