"""The only code that knows a processor."""
