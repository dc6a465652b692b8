"""What the operating system provides: files, memory, scratch space, the terminal and optional packages."""
