"""MMD and HSIC, with one scheme for each method and family of permutations."""
