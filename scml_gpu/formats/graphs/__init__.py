"""One reader for each format of graphs, and the writers."""
