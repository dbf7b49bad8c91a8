"""Entries without bounds: boxes of our own, boxes that are proved, and objectives that fall without end."""
