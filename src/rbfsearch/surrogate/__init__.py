"""The surrogate that every strategy uses: kernels, the linear system, nodes and values."""
