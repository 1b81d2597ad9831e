"""Pages that play a flock in any browser, with no Python and no network."""
