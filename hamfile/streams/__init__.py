"""Stripes to and from streams of bytes."""
