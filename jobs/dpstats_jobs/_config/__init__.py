"""What job files and their checks are both made of: typed tables, dates and datasets."""
