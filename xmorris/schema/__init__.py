"""Names, checks and conventions that every other part shares."""
