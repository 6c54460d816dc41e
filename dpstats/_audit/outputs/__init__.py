"""A mechanism's outputs as numbers, and whether an audit can trust them."""
