"""The monotone scheme: a controlled Markov chain on a grid, and policy iteration for it."""
