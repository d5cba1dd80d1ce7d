"""The optimally controlled process: its law by the transposed generator, and its paths."""
