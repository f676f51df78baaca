"""The public functions and the types of their results. Import them from `kswap`."""
