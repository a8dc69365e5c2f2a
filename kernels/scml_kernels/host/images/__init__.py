"""Sequential kernels on label images."""
