"""What users do with a solution: measure it, write it and plot it."""
