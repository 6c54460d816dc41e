"""The difference of two means or rates, in the outcome's own units."""
