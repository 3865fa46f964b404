"""One numerical method a file. Each is a generator of iterates, and decides neither when to stop nor what runs next."""
