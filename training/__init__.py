"""How the weights that ship with the product are made."""
