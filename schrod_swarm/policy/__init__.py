"""What a robot needs to evaluate u*: tables, interpolation and the file format."""
