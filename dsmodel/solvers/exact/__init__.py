"""Proofs and bounds."""
