"""Tables of text, recognised by their shape whatever saved them."""
