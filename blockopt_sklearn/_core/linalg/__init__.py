"""Storage, products, centring and scaling, Gram matrices and their factors."""
