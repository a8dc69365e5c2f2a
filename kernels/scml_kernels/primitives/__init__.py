"""What kernels in different files share. An edit here recompiles all of them (see jit.py)."""
