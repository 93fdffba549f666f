"""How a survey designs itself from what it has seen so far."""
