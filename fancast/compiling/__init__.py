"""Compiling with numba. Import `kernels` alone: the rest needs numba's private classes."""
