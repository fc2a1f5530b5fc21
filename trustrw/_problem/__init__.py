"""The user's functions: counts, budgets, bounds, noise, and the derivatives that are missing."""
