"""The papers' analyses, for the user's own parameters."""
