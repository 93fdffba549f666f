"""The three virtual instruments, and the signal path from their front panels to the ion."""
