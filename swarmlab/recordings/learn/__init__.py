"""Learning a model from a recording alone."""
