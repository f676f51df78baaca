"""What a column is: an id, a coordinate, an end of an edge, and so on."""
