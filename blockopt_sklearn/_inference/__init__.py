"""Tables of estimates, their statistics and their tests."""
