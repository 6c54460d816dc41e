"""Declaring a command, and the flags that several commands share."""
