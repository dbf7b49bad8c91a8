"""The functions that users apply to expressions."""
