"""The lock under which NumPyro models are traced."""

import threading

# NumPyro keeps its handlers on one stack for all threads, so only one may trace a model.
TRACING = threading.RLock()
