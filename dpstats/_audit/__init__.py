"""Lower confidence bounds on the privacy loss of any mechanism, from its outputs alone."""
