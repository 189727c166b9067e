"""One run whose samples cost something: its task, its method and its record. Every door is built on it."""
