"""Reading what users write: text, quantities, tables, and the keys of plans and rigs."""
