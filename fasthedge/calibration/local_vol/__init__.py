"""A local volatility fitted directly to the quotes, expiry by expiry."""
