"""The descent loop and what it is made of. Every array has a leading run axis of length R."""
