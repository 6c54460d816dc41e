"""The commands. `_cli.py` says which module holds each."""
