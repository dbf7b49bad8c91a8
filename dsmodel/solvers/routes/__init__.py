"""The ways to solve a program, and the one table that puts them in order."""
