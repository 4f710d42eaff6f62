"""Shot records, with one module for each format."""
