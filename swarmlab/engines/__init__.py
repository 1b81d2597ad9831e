"""The generic engines. None of them knows a particular model."""
