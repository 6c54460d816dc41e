"""The language of filters, rules and derived columns."""
