"""Whole trees: the store, its history, and the paced patrol over them."""
