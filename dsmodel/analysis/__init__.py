"""What is proved of a function in canonical form: ranges, classes, orientations and splits."""
