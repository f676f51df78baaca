"""Turns whatever users hold into checked arrays and options."""
