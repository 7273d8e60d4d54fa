"""Ways to store and apply a matrix without all of its entries."""
