"""From bytes to cells and back, in any format. Nothing here knows products or markets."""
