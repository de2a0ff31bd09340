"""Figures and the report. They are drawn by Matplotlib and need no display."""
