"""Text and tables as people save them: encodings, layouts, columns, numbers."""
