from ...runtime import Array

class Iterate:
    coef_array: Array
    loss_gradient_array: Array
