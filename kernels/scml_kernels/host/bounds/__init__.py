"""Sequential kernels that find and pack conflicted cycles."""
