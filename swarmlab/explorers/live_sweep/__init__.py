"""A sweep that fills in as you watch: its passes, its thread, its menus and its gestures."""
