"""Tables and figures from a results folder. It reads files, and runs nothing that they name."""
