"""What each variable of the runs is: decided once, and written into its attributes."""
