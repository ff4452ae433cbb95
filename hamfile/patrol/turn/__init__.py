"""Carries out one file's turn, in this process or in a worker."""
