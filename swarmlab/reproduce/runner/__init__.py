"""`swarmlab figures`: running the papers' notebooks that are out of date."""
