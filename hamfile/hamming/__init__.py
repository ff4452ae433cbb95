"""The codes: textbook ones of any length, and (72,64) bit-sliced over lanes."""
