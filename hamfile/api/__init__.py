"""The public functions, which `hamfile` itself exports."""
