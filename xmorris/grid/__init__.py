"""What each variable is, and the cells, areas and dates that an output lies on."""
