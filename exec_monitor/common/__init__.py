"""Small helpers that many packages share. They import nothing else of the project."""
