"""The VAR whose equations are shrunk, and whose shocks are scaled, one series at a time."""
