"""Files of arrays and JSON, which are safe to open."""
