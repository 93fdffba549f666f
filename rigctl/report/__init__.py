"""Results as text, tables, figures and files for other programs."""
