"""`audit_mechanism`, turned on dpstats itself. docs/proofs/self-audit.md explains the neighbours."""
