"""Linear solvers and the semismooth Newton method. Nothing here knows about HJB equations."""
