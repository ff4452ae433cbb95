"""Keep stored files alive."""

__version__ = "1.0.0"
