"""Our vectors inside other Python packages. Each of those is imported only when it is used."""
