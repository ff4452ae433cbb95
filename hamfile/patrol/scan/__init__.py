"""Observes a tree and its store. Nothing here changes a file or a sidecar."""
