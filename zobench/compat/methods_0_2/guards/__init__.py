"""Methods around any other method, which stand between it and a world that fails or adapts slowly."""
