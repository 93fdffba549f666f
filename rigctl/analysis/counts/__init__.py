"""From counts to flip probabilities, coherences and phases, with the readout undone."""
