"""From noisy cells to a smooth rotation map."""
