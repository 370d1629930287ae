"""The `perception` node, with its camera input and its search action."""
