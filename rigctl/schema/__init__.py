"""The keys of plans and rigs: declared once, and parsed from plain data."""
