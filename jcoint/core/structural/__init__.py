"""From the errors of a VAR or VECM to shocks that have a meaning: errors = impact @ shocks."""
