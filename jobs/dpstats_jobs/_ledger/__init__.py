"""The record of every budget, charge and release."""
