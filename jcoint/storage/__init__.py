"""Saving results, and opening them again."""
