"""What follows a fit. It stands above the optimizer, and calls it as any user would."""
