"""Other methods to compare with. They take NumPy arrays and use nothing of advectnet."""
