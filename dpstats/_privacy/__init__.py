"""Everything that touches noise, secrets, sensitivity or a charge."""
