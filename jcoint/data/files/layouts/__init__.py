"""From a grid of cells to a table with a row for each date. `order` tries each layout."""
