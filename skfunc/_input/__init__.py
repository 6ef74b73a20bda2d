"""All reading and checking of what users pass in."""
