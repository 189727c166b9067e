"""What `response` does where samples are days of a real shop. Read method.py first."""
