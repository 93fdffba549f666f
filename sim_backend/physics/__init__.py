"""The ion: how its Bloch vector moves, and how it fluoresces."""
