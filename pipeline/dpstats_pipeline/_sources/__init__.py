"""Where rows come from: the `Source` interface, one module for each format, and tables made of them."""
