"""The arrays and frames of other libraries, as samples."""
