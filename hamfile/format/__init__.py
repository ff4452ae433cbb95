"""The stored format: geometry, the index, and encoding and recovering a stripe. No I/O."""
