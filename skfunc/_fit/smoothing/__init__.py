"""The criteria that choose lambda, and the search for their minimum."""
