"""The version, which every catalogue row records."""

__version__ = "0.1.0"
