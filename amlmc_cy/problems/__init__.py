"""What a user states."""
