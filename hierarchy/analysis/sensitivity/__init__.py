"""How far an answer moves if its graph is wrong: by forbidden edges, and by refits."""
