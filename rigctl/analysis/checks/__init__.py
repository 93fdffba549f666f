"""What the references say of the rig and of the noise, and the flags and notes that follow."""
