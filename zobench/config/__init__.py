"""From overrides and YAML files to checked run specs."""
