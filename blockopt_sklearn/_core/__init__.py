"""The solver core: matrix x loss x penalty, one driver, no scikit-learn."""
