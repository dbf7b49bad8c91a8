"""Benchmarks of dsmodel beside its peers. Run ``python -m benchmarks --help``.

``problems`` states each model twice, in dsmodel and in NumPy; ``instances`` and ``readers`` fill the models
with data; ``peers`` and ``baselines`` solve them by other means; ``topics`` holds the comparisons.
"""
