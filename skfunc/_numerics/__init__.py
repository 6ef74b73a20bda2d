"""Arrays in, arrays out: blocking, linear algebra, B-splines and BLAS threads."""
