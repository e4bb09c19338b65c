"""The report of a study: one HTML file that opens on the answer."""
