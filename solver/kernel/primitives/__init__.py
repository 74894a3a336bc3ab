"""What the kernel is built from: compilation, vectors, random numbers and the copying of orders."""
