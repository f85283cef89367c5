"""Where the velocity comes from."""
