"""Files on a medium: uncached reads, atomic outputs, locks and every system-specific call."""
