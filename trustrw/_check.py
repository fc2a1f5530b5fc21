def check_derivatives(): pass
