"""`kswap cluster`, `kswap locate` and `kswap assign`, and what they share."""
