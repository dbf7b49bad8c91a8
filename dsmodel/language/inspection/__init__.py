"""What can be read off a formula as it is built."""
