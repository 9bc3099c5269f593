"""From many fits to one answer."""
