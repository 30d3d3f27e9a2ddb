"""The qdp-gym command."""
