"""What a stored study says. Reads studies and starts no work."""
