"""Frames in, Matplotlib figures out. Matplotlib is imported on first use."""
