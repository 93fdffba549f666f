"""SCPI front ends for the virtual instruments, as strict as the hardware's."""
