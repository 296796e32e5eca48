"""The block library. Each block is one declaration, and `library` lists them."""
