"""From a file to a grid of cells, and from the grid to a table of series."""
