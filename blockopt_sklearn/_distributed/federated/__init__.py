"""AccFedDR: each client solves a problem on its own rows, and a server joins them."""
