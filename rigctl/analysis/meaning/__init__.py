"""What a measured spectrum means: decay, gate errors, other units, and a model of it."""
