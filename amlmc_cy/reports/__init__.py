"""Records, tables, plots and the progress bar."""
