"""What the panels are built from: sliders, pictures, and a frame with a message line."""
