"""Models that are convex once their switches are set: recognising them, refitting them and searching them."""
