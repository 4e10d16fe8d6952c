"""Tables, plots and circuit reports."""
