"""One call from a problem and a domain to an answer with an estimate of its error."""
