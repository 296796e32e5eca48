"""Block diagrams: what they show, where it stands, and the files that hold them."""
