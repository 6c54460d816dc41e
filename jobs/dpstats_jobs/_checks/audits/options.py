"""The options of the audits, under the names that a check's keys and `dpstats audit`'s flags share."""

CLAIM = "claimed_epsilon", "claimed_mu", "delta"  # Every audit takes these.
RENYI_CLAIM = "claimed_rho", "renyi_order"  # An audit of one training run cannot check these.
OF_FUNCTIONS = "runs", "neighbours", "bounds", "unit", "batched"
