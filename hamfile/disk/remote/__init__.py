"""Containers behind fsspec URLs. Nothing here is imported until a URL is used."""
