"""Each solver turns a problem into a control law. `solve` chooses among them."""
