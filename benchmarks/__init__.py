"""Benchmarks of dsmodel beside its peers. Run ``python -m benchmarks --help``.

``problems`` states each model twice, in dsmodel and in NumPy; ``instances`` and ``readers`` fill the models
with data; ``peers``, ``provers`` and ``baselines`` solve them by other means; ``claims`` checks proofs and bounds;
``topics`` holds the comparisons.
"""
