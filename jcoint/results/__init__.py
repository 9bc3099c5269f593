"""What every model hands back: forecasts, labelled estimates and summaries."""
