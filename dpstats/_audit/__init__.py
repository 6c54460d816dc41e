"""Lower confidence bounds on the epsilon of any mechanism, from its outputs alone."""
