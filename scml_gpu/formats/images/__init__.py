"""Images and label images."""
