"""Who pays for each dataset, and where each budget stands."""
