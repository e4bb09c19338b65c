"""The shape of designs and results, and the names that saved files use."""
