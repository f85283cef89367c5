"""The filter methods, each one class behind the protocol in `base`."""
