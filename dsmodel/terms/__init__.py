"""The canonical form: a circuit of scalar gates, sorted into families of terms, with their classes and splits."""
