"""The virtual element spaces and the one engine that computes their projections."""
