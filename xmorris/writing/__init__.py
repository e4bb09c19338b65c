"""Designs, results and tables out."""
