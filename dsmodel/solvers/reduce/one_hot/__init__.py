"""Writing each one-hot row of two-valued entries as one entry with a label for each of them."""
