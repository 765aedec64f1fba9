"""Results as sentences, tables, plots and a page."""
