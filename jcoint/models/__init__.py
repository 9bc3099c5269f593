"""VAR, VECM and PCI: their specifications, fits and posteriors. They label and delegate."""
