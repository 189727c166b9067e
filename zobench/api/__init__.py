"""The Python interface: `minimize` and ask/tell, on the command line's methods and loop."""
