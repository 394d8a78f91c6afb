"""`hawkeswatch ui`: the live page and its API. It keeps nothing of its own: all that it shows is in the topics."""
