"""Editing a plan, and seeing what it will do."""
