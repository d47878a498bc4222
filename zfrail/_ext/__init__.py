"""Compiled kernels: arrays in, arrays out, no global state, no GIL."""
