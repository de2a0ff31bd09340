"""Pictures and pages. Matplotlib draws them, so they need no display."""
