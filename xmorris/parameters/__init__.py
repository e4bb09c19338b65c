"""What a parameter is."""
