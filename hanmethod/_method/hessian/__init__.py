"""The models of H."""
