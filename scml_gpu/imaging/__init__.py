"""From images to signed graphs, and from clusterings back to label images."""
