"""From expressions to terms, and from what is proved of the terms back to words and expressions."""
