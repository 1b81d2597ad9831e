"""A claim's verdict, its card, and the record that keeps it."""
