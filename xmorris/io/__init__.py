"""Files in and out, and responses matched to their design."""
