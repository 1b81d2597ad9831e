"""`swarmlab figures`: running the papers' notebooks."""
