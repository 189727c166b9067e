"""Opens the files of earlier releases. It is imported only when one is met, and it does not change."""
