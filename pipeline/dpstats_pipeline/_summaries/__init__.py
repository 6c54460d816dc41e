"""The daily summaries of stored tables: how they are read, and where they are kept."""
