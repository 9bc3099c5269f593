"""Linear algebra and optimisers, which know nothing of any model."""
