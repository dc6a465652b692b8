"""Other programs' files of generating vectors. docs/formats.md describes each, and its traps."""
