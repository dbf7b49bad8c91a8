"""What users write: domains, variables, expressions, atoms and constraints."""

# The base class loads first, since every other module here builds on it.
from dsmodel.language import expression as expression
