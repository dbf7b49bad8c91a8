"""Routes that rewrite the program, and run a whole search on the new form."""
