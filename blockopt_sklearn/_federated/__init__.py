"""AccFedDR: clients that keep their rows, a server, and two ways to run a round."""
