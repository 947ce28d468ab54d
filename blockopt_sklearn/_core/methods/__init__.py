"""The methods. Each knows only how to advance an iterate for a bounded time."""
