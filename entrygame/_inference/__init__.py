"""Search and confidence sets for any moment bounds. Knows nothing of games."""
