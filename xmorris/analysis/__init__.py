"""Elementary effects, their statistics and their bootstrap intervals."""
