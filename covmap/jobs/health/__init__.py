"""The check of a running network from its history."""
