"""What every model offers, how its rows were drawn, and how the libraries are loaded."""
