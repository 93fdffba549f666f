"""Instrument roles, and the SCPI drivers that fill them. No qubit physics."""
