"""Facility location: each client pays for the cheapest of its open sites."""
