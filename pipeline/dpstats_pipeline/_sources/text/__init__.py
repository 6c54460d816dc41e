"""Text files: their lines, their delimiter and header, and JSON records."""
