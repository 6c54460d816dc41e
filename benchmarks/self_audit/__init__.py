"""`audit_mechanism`, turned on dpstats itself. docs/self-audit.md explains the neighbours."""
