"""The only way from a question to a decision: parse once, then plan, or measure and release."""
