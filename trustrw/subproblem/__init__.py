"""The trust-region subproblem. It knows H, g and a radius, and never the objective."""
