# Nothing is lost.
