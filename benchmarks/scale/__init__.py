"""Large data, threads, memory and clusters."""
