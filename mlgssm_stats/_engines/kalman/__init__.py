"""Compiled Kalman kernels: arrays in, arrays out."""
