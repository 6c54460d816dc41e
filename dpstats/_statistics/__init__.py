"""What the permutation statistics share: their options, permutations and costs."""
