"""What a robot needs to evaluate u*: the control laws, and the file format."""
