"""The canonical form: a circuit of scalar gates, in families of terms, with their classes and splits."""
