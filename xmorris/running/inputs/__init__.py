"""What a run is given: its values, its copies of parameter files, and its filled templates."""
