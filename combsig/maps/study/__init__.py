"""The maps and charts of a study: differences, routes, counts and starts."""
