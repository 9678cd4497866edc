"""One reader for each file format, over a tracer that they share."""
