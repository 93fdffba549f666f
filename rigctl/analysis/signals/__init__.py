"""The first-order signal of each control, corrected, with its errors and its flags."""
