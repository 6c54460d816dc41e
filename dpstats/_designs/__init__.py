"""What is permuted, and what one record can move."""
